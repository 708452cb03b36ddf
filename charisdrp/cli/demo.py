"""`charisdrp demo`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .program import say

if TYPE_CHECKING:
    from ..data.instrument import Instrument


def command(
    output: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or an earlier demo's.")] = Path("demo"),
) -> None:
    """Simulate a star, calibrate, extract its cube and draw it."""
    from ..instruments import CHARIS

    run_demo(output.expanduser(), CHARIS)


def run_demo(output: Path, instrument: "Instrument") -> None:
    from ..api import run
    from ..simulate.picture import draw_picture
    from ..simulate.reference_folder import MARKER
    from ..testing import Companion, Conditions, Observation, Star, compare_with_truth

    if any(output.glob("*")) and not (output / "reference" / instrument.name / MARKER).is_file():
        raise InputError(output, "holds files that the demo could overwrite; name another folder with --output")
    companion = Companion(separation_lenslets=0.14 * instrument.grid.shape[0], position_angle_deg=240, brightness=400)
    observation = Observation(
        output, instrument=instrument, scene=Star(companion=companion), conditions=Conditions(flexure_px=(0.15, -0.1))
    )
    say(f"Simulating a flat and a star on an analytic model of {instrument.name}")
    flat, science = observation.flat, observation.science

    say("Calibrating")
    calibration = output / "calibration"
    run("calibrate", flat, reference=observation.reference.root, output=calibration, overwrite=True)

    say("Extracting")
    results = run("science", science, calibration=calibration, output=output, overwrite=True)
    cube, picture = results.cube, output / "demo.png"
    draw_picture(picture, observation.light, cube, observation.truth)

    comparison = compare_with_truth(cube, observation.truth)
    say(f"In bright lenslets the cube is {comparison.bright_error:.1%} rms off the truth")
    say(f"cube     {output / cube.file_name(science.stem)}")
    say(f"picture  {picture}")
