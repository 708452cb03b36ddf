"""Tells the flat of a night's calibration from its darks, and the darks from frames that are not dark."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..native.arrays import Mask
from ..products.calibration import Calibration
from ..products.flags import Flag
from ..products.instrument import Mode
from ..products.ramp import Ramp
from ..products.verdict import LEFT_OUT, doubt

SPOILING_TOPICS = ("blank", "ramp", "channel")
"""The doubts of the readout for which a dark is left out."""
LIT = "it shows light, as of a star or a lamp"


@dataclass(kw_only=True)
class SortedDarks:
    """The darks that make the background of `mode`, the pixels that any darks show to be bad, and what was amiss."""

    mode: Mode
    background: list[Ramp] = field(default_factory=list)
    bad: Mask | np.bool_ = np.False_
    complaints: list[str] = field(default_factory=list)
    """Of darks that are used."""
    left_out: list[str] = field(default_factory=list)

    def leave_out(self, dark: Ramp, reason: str) -> None:
        self.left_out.append(f"{dark.frame.path.name} {LEFT_OUT}: {reason}")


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


def sort_darks(darks: Sequence[Ramp], calibration: Calibration) -> SortedDarks:
    """Darks are compared within each mode, since the thermal background differs between modes."""
    flat_mode = calibration.mode
    modes = [dark.frame.mode for dark in darks if dark.frame.mode and dark.frame.mode.optics == flat_mode.optics]
    result = SortedDarks(mode=modes[0] if modes else flat_mode)
    by_mode: dict[str, list[Ramp]] = {}
    for dark in darks:
        name = (dark.frame.mode or result.mode).name
        if name != result.mode.name and dark.frame.kind != "dark":
            raise InputError(dark.frame.path, f"is no dark by its header, and is in {name}, not in {result.mode.name}")
        if spoiled := _reasons(dark, *SPOILING_TOPICS):
            result.leave_out(dark, spoiled[0])
        elif not dark.ivar[::8].any():
            result.leave_out(dark, "no pixel has weight")
        elif name == result.mode.name and _shows_a_lamp(dark, calibration):
            result.leave_out(dark, LIT)
        else:
            by_mode.setdefault(name, []).append(dark)
    for name, group in by_mode.items():
        sound, bad = _examine(group)
        for dark in group:
            if dark in sound:
                result.complaints += [f"the dark {dark.frame.path.name}: {why}" for why in _reasons(dark, "reads")]
            else:
                result.leave_out(dark, LIT)
        result.bad = result.bad | bad
        if name == result.mode.name:
            result.background = sound
    return result


def _reasons(ramp: Ramp, *topics: str) -> list[str]:
    return [str(ramp.cards[keyword][0]) for topic in topics for keyword in doubt(topic, "") if keyword in ramp.cards]


def _shows_a_lamp(dark: Ramp, calibration: Calibration) -> bool:
    """Blank sky is a fair background, and its airglow is as blue as a lamp."""
    from ..algorithms.characterization.darks import has_blue_spectra

    x, y = calibration.positions(calibration.wavelengths_nm())
    return dark.frame.frame_type != "sky" and has_blue_spectra(dark.rate, dark.ivar > 0, x, y)


def _examine(darks: Sequence[Ramp]) -> tuple[list[Ramp], Mask | np.bool_]:
    """The darks of one mode that are dark, and the pixels that are hot or erratic in them."""
    from ..algorithms.characterization import darks as analysis
    from ..algorithms.characterization.pixels import combine_images

    channels = darks[0].frame.instrument.detector.channels
    lit = analysis.lit_frames([dark.rate for dark in darks], [dark.total_ivar() for dark in darks])
    sound = [dark for dark, is_lit in zip(darks, lit, strict=True) if not is_lit]
    if not sound:
        return sound, np.False_
    rates = [analysis.without_patterns(dark.rate, dark.ivar > 0, channels) for dark in sound]
    hot = analysis.new_hot_pixels(*combine_images(rates, [dark.ivar for dark in sound]))
    # A telegraph pixel can rest for a whole dark, and a cosmic ray can spoil a pixel in one.
    wild = sum(dark.flags & np.uint8(Flag.ERRATIC | Flag.BAD_PIXEL) != 0 for dark in sound)
    return sound, hot | (3 * wild >= len(sound))
