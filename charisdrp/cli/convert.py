"""`charisdrp convert`"""

from pathlib import Path
from typing import Annotated

import typer

from .program import say


def command(config: Annotated[Path, typer.Argument(metavar="CONFIG.ini", help="Settings for `extractcube`.")]) -> None:
    """Print the recipe that equals an .ini file of charis-dep."""
    from ..compat.settings import read_settings
    from ..compat.translation import remarks, to_recipe
    from ..engine.loading.loader import load_recipe
    from ..engine.registry import Registry

    settings = read_settings(config)
    recipe = load_recipe(to_recipe(settings), Registry.load(()))
    for remark in remarks(settings):
        say(f"# {remark}")
    if settings.maxcpus is not None:
        say(f"# maxcpus is no part of a recipe: run it with --threads {settings.threads}")
    if settings.verbose:
        say("# verbose is no part of a recipe: `charisdrp check` prints every parameter")
    say(recipe.to_yaml().rstrip())
