"""`charisdrp compare`"""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .program import say

PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def command(
    a: Annotated[Path, typer.Argument(metavar="A", help="A cube, of charisdrp or of charis-dep.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another cube of the same exposure.")],
    output: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the plot, or a name that ends in .png, .pdf or .svg.")
    ] = Path(),
) -> None:
    """Compare two cubes of one exposure: flux, position, noise and cards."""
    from ..report.comparison import CubePair

    a, b, output = a.expanduser(), b.expanduser(), output.expanduser()
    plot = output if output.suffix.lower() in PLOT_SUFFIXES else output / f"{a.stem}_comparison.png"
    pair = CubePair(a, b)
    if plot.exists() and any(map(plot.samefile, (a, b))):
        raise InputError(plot, "is one of the cubes; choose another --output")
    for line in pair.lines():
        say(line)
    pair.draw(plot)
    say(f"\nplot  {plot}")
