"""`charisdrp list`"""

import inspect
from collections.abc import Sequence

from ..errors import CharisdrpError
from .options import PluginOption
from .program import say


def command(plugins: PluginOption = None) -> None:
    """List the recipes, steps and instruments, and where each comes from."""
    from ..engine.loading.loader import read_draft
    from ..engine.registry import Registry

    registry = Registry.load(plugins or ())
    recipes = []
    for name, recipe in registry.recipes.items():
        try:
            summary = read_draft(name, registry).keys.description or ""
        except CharisdrpError as error:
            summary = f"unusable: {error}"
        recipes.append((name, str(recipe.origin), summary))
    _print_section("Recipes", recipes)
    steps = registry.primitives.items()
    _print_section(
        "\nSteps", [(name, str(step.origin), inspect.cleandoc(step.item.__doc__ or "")) for name, step in steps]
    )
    instruments = registry.instruments.items()
    _print_section("\nInstruments", [(name, str(one.origin), ", ".join(one.item.modes)) for name, one in instruments])


def _print_section(title: str, rows: Sequence[tuple[str, str, str]]) -> None:
    say(title)
    name_width, origin_width = (max((len(row[column]) for row in rows), default=0) for column in (0, 1))
    for name, origin, summary in rows:
        first_line = summary.partition("\n")[0]
        say(f"  {name:{name_width}}  {origin:{origin_width}}  {first_line}".rstrip())
