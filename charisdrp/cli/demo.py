"""`charisdrp demo`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .program import complain, say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..products.instrument import Instrument

EXPOSURES = 4
INTERVAL_SECONDS = 480.0


def command(
    output: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or an earlier demo's.")] = Path("demo"),
) -> None:
    """Simulate a star, reduce its night with the plugins that are installed, and draw the result."""
    from ..instruments import CHARIS

    run_demo(output.expanduser(), CHARIS)


def run_demo(output: Path, instrument: "Instrument") -> None:
    from ..engine.registry import Registry
    from ..night.recipe_choice import NightRecipes
    from ..night.runner import NightOptions
    from ..night.update import Display, Night
    from ..products.cube import Cube
    from ..simulate.picture import draw_picture
    from ..simulate.reference_folder import MARKER
    from ..testing import Companion, Conditions, Observation, Star, compare_with_truth

    if any(output.glob("*")) and not (output / "reference" / instrument.name / MARKER).is_file():
        raise InputError(output, "holds files that the demo could overwrite; name another folder with --output")
    companion = Companion(separation_lenslets=0.22 * instrument.grid.shape[0], position_angle_deg=240, brightness=150)
    observation = Observation(
        output, instrument=instrument, scene=Star(companion=companion), conditions=Conditions(flexure_px=(0.15, -0.1))
    )
    say(f"Simulating a flat, blank sky and {EXPOSURES} exposures of a star on an analytic model of {instrument.name}")
    flat, (science, *_) = observation.flat, observation.write_sequence(EXPOSURES, INTERVAL_SECONDS)
    observation.write_sky()

    say("Reducing")
    options = NightOptions(output=output.absolute(), reference=observation.reference.root.absolute(), overwrite=True)
    display = Display(product=lambda path: None, error=complain, progress=progress_bar)
    registry = Registry.load()
    night = Night([flat.parent.absolute()], options, NightRecipes(registry, "science", {}), None, display)
    night.reduce()
    if any(row.problem for row in night.rows()):
        raise typer.Exit(1)
    cube_path, picture = output / f"{science.stem}_cube.fits", output / "demo.png"
    cube = Cube.open(cube_path)
    panels = [(entry.item, output / f"{science.stem}_{entry.item.suffix}.fits") for entry in registry.panels.values()]
    drawings = [partial(panel.draw, product) for panel, product in panels if product.is_file()]
    captions = draw_picture(picture, observation.light, cube, observation.truth, drawings)

    comparison = compare_with_truth(cube, observation.truth)
    say(f"In bright lenslets the cube is {comparison.bright_error:.1%} rms off the truth")
    for caption in captions:
        say(caption)
    say(f"cube     {cube_path}")
    say(f"picture  {picture}")
    say(f"report   {output / night.report.name}")
