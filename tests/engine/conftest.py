from functools import partial

import pytest

import charisdrp
from charisdrp.engine.registry import Origin, Registry

from .. import toy_plugin


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("CHARISDRP_REFERENCE", "CHARISDRP_RECIPES", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def registry():
    """The toys alone."""
    registry = Registry()
    registry.add(toy_plugin, Origin("toys", "1.0"))
    assert not registry.problems
    return registry


@pytest.fixture
def run():
    return partial(charisdrp.run, plugins=[toy_plugin])
