"""`charisdrp new-plugin`"""

import os
import re
import shlex
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from .. import __version__
from ..errors import CharisdrpError, InputError
from ..files.atomic import atomic_write
from .program import say

TEMPLATES = Path(__file__).with_name("plugin_template")
FILES = {
    "pyproject.txt": "pyproject.toml",
    "readme.txt": "README.md",
    "module.txt": "src/$package/__init__.py",
    "recipe.txt": "src/$package/$name.yaml",
    "test.txt": "tests/test_$name.py",
}
NAME = re.compile(r"(?:charisdrp[-_])?([a-z][a-z0-9]*(?:[-_][a-z0-9]+)*)", re.IGNORECASE | re.ASCII)
MAX_NAME_LENGTH = 64


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Of the new folder and of its recipe, such as boxcar.")],
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where to make that folder.")] = Path(),
) -> None:
    """Write an installable plugin package with a working extractor, a recipe and tests."""
    folder = output.expanduser() / name
    words = _words(name)
    if os.path.lexists(folder):
        raise InputError(folder, "exists already; choose another name or --output")
    _refuse_taken_names(words)
    with atomic_write(folder) as temporary:
        for source, target in FILES.items():
            path = temporary / Template(target).substitute(words)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template((TEMPLATES / source).read_text()).substitute(words))
    say(f"Wrote {folder}, with the step {words['step']} and the recipe {words['name']}. To install and test it:\n")
    say(f"  cd {shlex.quote(str(folder))}\n  pip install --editable '.[test]'\n  pytest")


def _words(given: str) -> dict[str, str]:
    """What the templates call the plugin and its parts."""
    from ..engine.registry import step_name

    match = NAME.fullmatch(given)
    if not match or len(given) > MAX_NAME_LENGTH:
        raise CharisdrpError(
            f"{given!r} cannot name a plugin: start with a letter, and use at most {MAX_NAME_LENGTH} letters and "
            "digits, with single - or _ between words; --output names the folder to write into"
        )
    parts = re.split("[-_]", match[1].lower())
    class_name = "Extract" + "".join(map(str.capitalize, parts))
    return {
        "name": "_".join(parts),
        "package": "_".join(["charisdrp", *parts]),
        "distribution": "-".join(["charisdrp", *parts]),
        "class_name": class_name,
        "step": step_name(type(class_name, (), {})),
        "version": __version__,
    }


def _refuse_taken_names(words: dict[str, str]) -> None:
    from ..engine.registry import AUTO, Registry

    registry = Registry.load()
    if words["name"] in (AUTO, *registry.recipes):
        raise CharisdrpError(f"a recipe is already named {words['name']}; choose another name")
    if words["step"] in registry.primitives:
        raise CharisdrpError(f"a step is already named {words['step']}; choose another name")
