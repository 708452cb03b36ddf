"""VLT/SPHERE IFS for charisdrp, after Samland et al. (2022, A&A 668, A84)."""

from pathlib import Path

from charisdrp import Instrument, Primitive, hookimpl

from .background import SubtractFittedBackground, SubtractScaledBackground
from .dits import AverageDits, SplitDits
from .instrument import SPHERE
from .repair import RepairBadPixels
from .resampling import ResampleHexagons


@hookimpl
def charisdrp_instruments() -> list[Instrument]:
    return [SPHERE]


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [
        AverageDits,
        SplitDits,
        SubtractScaledBackground,
        SubtractFittedBackground,
        RepairBadPixels,
        ResampleHexagons,
    ]


@hookimpl
def charisdrp_recipes() -> list[Path]:
    return sorted(Path(__file__).with_name("recipes").glob("*.yaml"))
