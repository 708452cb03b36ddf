import signal
from functools import partial
from importlib import metadata
from types import SimpleNamespace

import pytest

from charisdrp.cli import invoke

from .helpers import Run


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw").mkdir()


@pytest.fixture(autouse=True)
def _built_ins_only(monkeypatch):
    """Installed plugins would add their groups. A command in a process of its own needs --no-groups instead."""
    built_in = [point for point in metadata.entry_points(group="charisdrp") if point.module.startswith("charisdrp.")]
    monkeypatch.setattr("charisdrp.engine.registry.metadata", SimpleNamespace(entry_points=lambda group: built_in))


@pytest.fixture
def reduce(capsys):
    """`charisdrp reduce raw`, into `reduced`."""
    return lambda *arguments: Run(invoke(["reduce", "raw", *arguments]), *capsys.readouterr())


@pytest.fixture
def quickly(reduce, observation):
    return partial(reduce, "--reference", observation.reference.root, "--recipe", "quicklook")


@pytest.fixture
def _interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and their children would inherit that."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)
