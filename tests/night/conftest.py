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
    """`charisdrp reduce raw`, into `reduced`."""
    return lambda *arguments: Run(invoke(["reduce", "raw", *arguments]), *capsys.readouterr())


@pytest.fixture
def quickly(reduce, observation):
    return partial(reduce, "--reference", observation.reference.root, "--recipe", "quicklook")
