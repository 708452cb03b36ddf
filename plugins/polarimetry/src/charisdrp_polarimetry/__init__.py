"""Stokes cubes from the polarimetric mode of CHARIS, with the instrument's polarisation removed.

The names in ``__all__`` are public.
"""

from pathlib import Path

from charisdrp import Panel, Primitive, ProductType, hookimpl

from .beams import PartBeams
from .cycles import MatchCycles
from .model import response
from .panel import draw_stokes
from .registration import RegisterBeams
from .solution import SolveStokes
from .star import RemoveStarPolarisation
from .stokes import FORMAT_KEYWORD, Stokes

__all__ = ["Stokes", "response"]


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [MatchCycles, PartBeams, RegisterBeams, SolveStokes, RemoveStarPolarisation]


@hookimpl
def charisdrp_recipes() -> list[Path]:
    return [Path(__file__).with_name("stokes.yaml")]


@hookimpl
def charisdrp_products() -> list[ProductType]:
    return [
        ProductType(
            kind=Stokes,
            suffix="stokes",
            keyword=FORMAT_KEYWORD,
            read=lambda frame: Stokes.open(frame.path),
        )
    ]


@hookimpl
def charisdrp_panels() -> list[Panel]:
    return [Panel(title="Polarimetry", suffix="stokes", draw=draw_stokes)]
