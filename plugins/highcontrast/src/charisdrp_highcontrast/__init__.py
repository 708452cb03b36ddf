"""Takes a night's CHARIS cubes to calibrated contrast, ready for VIP and pyKLIP.

The names in ``__all__`` are public, for other plugins to build on.
"""

from pathlib import Path

from charisdrp import Panel, Primitive, ProductType, hookimpl

from .adi import MedianAdi
from .centring import AlignCube, FindStar
from .flux_density import GiveFluxDensity, star_flux_density_mjy
from .grade import GradeFrame
from .orientation import Orientation, orientation
from .panels import draw_first_look, draw_frames
from .registration import Position, locate_star, match_halo
from .scale import CalibrateContrast
from .sky import combine_sky, subtract_sky
from .stack import StackCubes
from .stack_file import FORMAT_KEYWORD, Stack
from .survey import SubtractNightSky, SurveyCubes

__all__ = [
    "Orientation",
    "Position",
    "combine_sky",
    "locate_star",
    "match_halo",
    "orientation",
    "star_flux_density_mjy",
    "subtract_sky",
]


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [
        SurveyCubes,
        SubtractNightSky,
        FindStar,
        GradeFrame,
        CalibrateContrast,
        AlignCube,
        GiveFluxDensity,
        StackCubes,
        MedianAdi,
    ]


@hookimpl
def charisdrp_recipes() -> list[Path]:
    return sorted(Path(__file__).with_name("recipes").glob("*.yaml"))


@hookimpl
def charisdrp_products() -> list[ProductType]:
    return [ProductType(kind=Stack, suffix="stack", keyword=FORMAT_KEYWORD, read=Stack.read)]


@hookimpl
def charisdrp_panels() -> list[Panel]:
    return [
        Panel(title="Frames of the stack", suffix="stack", draw=draw_frames),
        Panel(title="First look", suffix="adi", draw=draw_first_look),
    ]
