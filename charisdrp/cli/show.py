"""`charisdrp show`"""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import CharisdrpError
from ..files.limits import MAX_RECIPE_BYTES
from ..files.text import read_text, suggest
from .options import PluginOption
from .program import say

if TYPE_CHECKING:
    from ..engine.registry import Registry


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `charisdrp list`.")],
    plugins: PluginOption = None,
) -> None:
    """Show a recipe's file, a step's parameters or an instrument's modes."""
    from ..engine.registry import Registry

    registry = Registry.load(plugins or ())
    names = [*registry.recipes, *registry.primitives, *registry.instruments]
    if name not in names:
        raise CharisdrpError(f"no recipe, step or instrument is named {name!r}; {suggest(name, names)}")
    if name in registry.recipes:
        say(read_text(registry.recipes[name].item, MAX_RECIPE_BYTES).rstrip())
    if name in registry.primitives:
        _show_step(name, registry)
    if name in registry.instruments:
        _show_instrument(name, registry)


def _show_step(name: str, registry: Registry) -> None:
    from ..engine.loading.schema import describe_parameters

    entry = registry.primitives[name]
    say(f"{name} ({entry.origin}): {registry.signatures[name]}\n\n{inspect.cleandoc(entry.item.__doc__ or '')}")
    for parameter in describe_parameters(entry.item):
        say(f"\n  {parameter.name}: {parameter.default}  ({parameter.values})\n      {parameter.description}".rstrip())


def _show_instrument(name: str, registry: Registry) -> None:
    entry = registry.instruments[name]
    pixels, lenslets = entry.item.detector.shape, entry.item.grid.shape
    say(f"{name} ({entry.origin}): {pixels[0]} x {pixels[1]} pixels, {lenslets[0]} x {lenslets[1]} lenslets\n")
    for mode in entry.item.modes.values():
        shared = "" if mode.optics == mode.name else f", calibrated as {mode.optics}"
        say(f"  {mode.name}: {mode.range_nm[0]:g} to {mode.range_nm[1]:g} nm, R = {mode.resolution:g}{shared}")
