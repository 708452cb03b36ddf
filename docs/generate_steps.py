"""Writes steps.md from the models of the built-in steps. Run it with `make docs`."""

import inspect
from collections.abc import Iterable, Sequence
from importlib import import_module
from itertools import groupby
from pathlib import Path
from types import ModuleType

from charisdrp.engine.loading.schema import describe_parameters
from charisdrp.engine.registry import BUILT_IN, Registry

PAGE = Path(__file__).with_name("steps.md")
INTRODUCTION = """\
# Steps

<!-- Generated from the steps' models by `make docs`. -->

The built-in steps of [recipes](recipes.md), with what each needs and gives. Every step also takes `enabled: false`.
`charisdrp show STEP` prints the same for any step, those of [plugins](plugins.md) included."""


def page() -> str:
    registry = Registry.load()
    steps = {name: entry.item for name, entry in registry.primitives.items() if entry.origin == BUILT_IN}
    sections, index = [], []
    for module, group in groupby(steps, lambda name: _plugin_of(steps[name])):
        names, subject = list(group), (inspect.getdoc(module) or "").partition("\n")[0].rstrip(".")
        index.append((subject, ", ".join(f"[`{name}`](#{name})" for name in names)))
        sections += [step_section(name, registry, "##") for name in names]
    return "\n\n".join([INTRODUCTION, table(("subject", "steps"), index), *sections]) + "\n"


def step_section(name: str, registry: Registry, level: str) -> str:
    step = registry.primitives[name].item
    parts = [f"{level} {name}", f"`{registry.signatures[name]}`", inspect.cleandoc(step.__doc__ or "")]
    if parameters := describe_parameters(step):
        rows = [(f"`{one.name}`", f"`{one.default}`", one.values, one.description) for one in parameters]
        parts.append(table(("parameter", "default", "values", "meaning"), rows))
    return "\n\n".join(parts)


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join([_row(*titles), "|---" * len(titles) + "|", *(_row(*row) for row in rows)])


def _plugin_of(step: type) -> ModuleType:
    """The module or package directly below `charisdrp.primitives`."""
    return import_module(".".join(step.__module__.split(".")[:3]))


def _row(*cells: str) -> str:
    escaped = (cell if "`" in cell else cell.replace("<name>", r"\<name>") for cell in cells)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in escaped) + " |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
