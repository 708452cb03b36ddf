"""Writes the pages of generated/ from the code: API, commands, cards and plugins. Run it with `make docs`."""

import ast
import inspect
import io
import re
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import typer
from astropy.io import fits
from generate_steps import step_section, table

import charisdrp
from charisdrp import hookspecs
from charisdrp.cli import build_app, buildcal, extractcube, invoke
from charisdrp.cli.program import invoke_command
from charisdrp.engine.registry import Registry
from charisdrp.testing import Observation

DOCS = Path(__file__).parent
PLUGINS = sorted(path.parent for path in DOCS.parent.glob("plugins/*/pyproject.toml"))
KEYWORD = re.compile(r"[A-Z][A-Z0-9_n-]{1,10}")


def api_page() -> Iterator[str]:
    yield "# Python API"
    yield "What stands here is [promised](../promises.md), but for the internal members that that page lists."
    for name in ("charisdrp", "charisdrp.testing", "charisdrp.compat"):
        module = import_module(name)
        yield from (f"## `{name}`", (module.__doc__ or "").partition("\n")[0], *_api(module, module.__all__))
    yield from ("## Hooks", *_api(hookspecs, [name for name in vars(hookspecs) if name.startswith("charisdrp_")]))


def commands_page() -> Iterator[str]:
    yield from ("# Command line", "What `--help` prints. [Commands](../commands.md) shows how to use them.")
    for words in _subcommands(typer.main.get_command(build_app()), []):
        yield from (f"## {' '.join(['charisdrp', *words])}", _help(invoke, [*words, "--help"]))
    for name, module in (("buildcal", buildcal), ("extractcube", extractcube)):
        yield from (f"## {name}", _help(invoke_command, module.command, ["--help"], name))


def cards_page() -> Iterator[str]:
    yield from ("# Header cards", "`n` stands for a number or a letter. [File formats](../formats.md) has the rest.")
    with tempfile.TemporaryDirectory() as folder:
        seen = Observation(folder)
        calibration = charisdrp.run("calibrate", seen.flat, reference=seen.reference.root).calibration
        (path,) = charisdrp.run("science", seen.science, calibration=calibration, output=folder).paths
        header = fits.getheader(path).copy(strip=True)
    rows: dict[str, tuple[str, ...]] = {}
    for keyword, value, comment in header.cards:
        family = re.sub(r"^(SAT[SF])\d+_\d$", r"\1n_n", re.sub(r"^(SHFT[XY])_\d+$", r"\1_nn", keyword))
        example = f"{value:.7g}" if isinstance(value, float) else str(value)
        rows.setdefault(family, (f"`{family}`", f"`{example or ' '}`", comment))
    yield "## In a cube of `science`\n\nWith their values for a simulated frame of the small instrument `MINI`."
    yield table(("card", "example", "comment"), rows.values())
    sources = {"Of other steps, settings and files": DOCS.parent / "charisdrp"}
    for title, source in (sources | {f"Of the plugin {plugin.name}": plugin / "src" for plugin in PLUGINS}).items():
        if found := sorted({card for card in _written_cards(source) if card[0] not in rows}):
            cells = [(f"`{keyword}`", comment, f"`{module}`") for keyword, comment, module in found]
            yield from (f"## {title}", table(("card", "comment", "written in"), cells))


def plugins_page() -> Iterator[str]:
    yield "# Reference of the plugins"
    registry = Registry.load()
    for plugin in PLUGINS:
        project = tomllib.loads((plugin / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        yield from (
            f"## {project['name']}",
            f"{project['description']}: [README](../../plugins/{plugin.name}/README.md).",
        )
        for name, step in registry.primitives.items():
            if step.origin.name == project["name"]:
                yield step_section(name, registry, "###")
        for name, recipe in registry.recipes.items():
            if recipe.origin.name == project["name"]:
                yield f"### Recipe {name}\n\n```yaml\n{recipe.item.read_text(encoding='utf-8')}```"
        package = import_module(project["name"].replace("-", "_"))
        if names := getattr(package, "__all__", ()):
            yield from (f"### `{package.__name__}`", *_api(package, names))


def _api(module: ModuleType, names: list[str]) -> Iterator[str]:
    for name in names:
        item, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(item) and item.__module__.startswith("charisdrp"):
            foreign = ", ".join(base.__name__ for base in item.__mro__ if not base.__module__.startswith("charisdrp"))
            options = ["members:", "undoc-members:", f"inherited-members: {foreign}", "exclude-members: model_config"]
            directive = "\n   :".join([f".. autoclass:: {path}", *options])
        elif inspect.isfunction(item):
            directive = f".. autofunction:: {path}"
        elif inspect.ismodule(item):
            directive = f".. py:data:: {path}\n\n   {(item.__doc__ or '').partition(chr(10))[0]}"
        else:
            kind = f"An instance of `{type(item).__name__}`."
            directive = f".. py:data:: {path}\n\n   {f'`{item}`' if hasattr(item, '__origin__') else kind}"
        yield f"```{{eval-rst}}\n{directive}\n```"


def _subcommands(command: Any, words: list[str]) -> Iterator[list[str]]:
    yield words
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _subcommands(subcommand, [*words, name])


def _help(program: Any, *arguments: object) -> str:
    with redirect_stdout(io.StringIO()) as text:
        program(*arguments)
    return f"```text\n{text.getvalue()}```"


def _written_cards(source: Path) -> Iterator[tuple[str, str, str]]:
    """Keyword, comment and module of each `"KEY": (value, "comment")` and `cards["KEY"] = (value, "comment")`."""
    for path in source.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Dict(keys=keys, values=values):
                    pairs = list(zip(keys, values, strict=True))
                case ast.DictComp(key=key, value=value) | ast.Assign(targets=[ast.Subscript(slice=key)], value=value):
                    pairs = [(key, value)]
                case _:
                    continue
            for keyword, card in pairs:
                is_card = isinstance(card, ast.Tuple) and len(card.elts) == 2 and KEYWORD.fullmatch(_text(keyword, "n"))
                if is_card and isinstance(card, ast.Tuple) and (comment := _text(card.elts[1], "...")):
                    yield _text(keyword, "n"), comment, path.relative_to(source).as_posix()


def _text(node: ast.AST | None, placeholder: str) -> str:
    if isinstance(node, ast.JoinedStr):
        return "".join(_text(part, placeholder) or placeholder for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


if __name__ == "__main__":
    (DOCS / "generated").mkdir(exist_ok=True)
    for page in (api_page, commands_page, cards_page, plugins_page):
        target = DOCS / "generated" / f"{page.__name__.removesuffix('_page')}.md"
        target.write_text("\n\n".join(page()) + "\n", encoding="utf-8")
