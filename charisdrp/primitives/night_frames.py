"""Tells the flat of a night's calibration from its darks."""

from collections.abc import Sequence

from ..errors import InputError
from ..products.ramp import Ramp


def split_flat_and_darks(ramps: Sequence[Ramp]) -> tuple[Ramp, list[Ramp]]:
    """The flat is the frame whose header says so, or else the first."""
    flats = [ramp for ramp in ramps if ramp.frame.kind == "flat"]
    if len(flats) > 1:
        raise InputError(
            flats[1].frame.path, f"is a second flat beside {flats[0].frame.path.name}; give one, and darks"
        )
    flat = flats[0] if flats else ramps[0]
    if flat.frame.kind == "dark":
        raise InputError(flat.frame.path, "is a dark by its header, not a narrowband flat")
    return flat, [ramp for ramp in ramps if ramp is not flat]
