import signal
from functools import partial

import pytest

from charisdrp.cli import invoke

from .helpers import Run


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw").mkdir()


@pytest.fixture
def reduce(capsys):
    """`charisdrp reduce raw`, into `reduced`, without the groups of whatever plugins are installed."""
    return lambda *arguments: Run(invoke(["reduce", "raw", "--no-groups", *arguments]), *capsys.readouterr())


@pytest.fixture
def quickly(reduce, observation):
    return partial(reduce, "--reference", observation.reference.root, "--recipe", "quicklook")


@pytest.fixture
def _interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and their children would inherit that."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)
