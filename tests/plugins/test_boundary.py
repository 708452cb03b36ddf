"""Plugins use the public API alone, and the core knows none of them."""

import ast
import re
from pathlib import Path

import pytest

import charisdrp
import charisdrp.testing
from charisdrp.cli import invoke

ROOT = Path(__file__).parents[2]
PUBLIC = {"charisdrp", "charisdrp.compat", "charisdrp.testing"} | {
    f"{module.__name__}.{name}" for module in (charisdrp, charisdrp.testing) for name in module.__all__
}


def private_names(source):
    used = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("charisdrp", "charisdrp.testing"):
            used.add(ast.unparse(node))
    return {name for name in used if name.partition(".")[0] == "charisdrp"} - PUBLIC


@pytest.mark.parametrize(
    "source",
    [
        "import charisdrp.engine",
        "from charisdrp import data",
        "from charisdrp.products.cube import Cube",
        "charisdrp.api.run",
    ],
)
def test_the_check_sees_each_way_in(source):
    assert private_names(source)


def test_plugins_the_template_and_the_guide_use_only_public_names(tmp_path):
    assert invoke(["new-plugin", "mine", "--output", tmp_path]) == 0
    paths = [*ROOT.glob("plugins/*/src/**/*.py"), *ROOT.glob("plugins/*/tests/*.py"), *tmp_path.rglob("*.py")]
    sources = {path: path.read_text() for path in paths}
    sources |= enumerate(re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL))
    assert {place: names for place, source in sources.items() if (names := private_names(source))} == {}


def test_the_core_does_not_name_sphere():
    sources = [path for path in (ROOT / "charisdrp").rglob("*.*") if path.suffix not in (".so", ".pyc")]
    assert not [path for path in sources if re.search(rb"(?<![a-z])sphere", path.read_bytes(), re.IGNORECASE)]
