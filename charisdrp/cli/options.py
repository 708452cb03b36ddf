"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RecipeArgument = Annotated[str, typer.Argument(metavar="RECIPE", help="A YAML file, or the name of a recipe.")]
ReferenceOption = Annotated[
    Path | None,
    typer.Option(
        "--reference", metavar="DIR", help="The folder that holds CHARIS/. Default: $CHARISDRP_REFERENCE, or the cache."
    ),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="STEP.PARAM=VALUE", help="Change a parameter. May be repeated.")
]
ThreadsOption = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", min=1, help="Threads to use in all. Default: all available cores."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="Files to work on at once. Default: by cores and memory."),
]
PluginOption = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="Load a .py file as a plugin. May be repeated.")
]
