"""Judges a fitted ramp by the evidence of its reads."""

import numpy as np

from ..algorithms.readout.detector import Detector
from ..algorithms.readout.ramp import FittedRamp
from ..files.cards import Cards, CardValue
from ..native.arrays import Mask
from ..products.flags import Flag
from ..products.verdict import doubt

MAX_UNFIT_SHARE = 0.05
"""Of the pixels. Cosmic rays and telegraph pixels together spoil about a tenth of that."""
MAX_READ_NOISE_SHARE = 0.01
"""Of saturation: 500 counts for CHARIS, whose noise is some tens."""
MIN_LIGHT_SHARE = -0.5
"""Of the mean gain from one read to the next. Light cannot give less than 0."""


def ramp_doubts(fitted: FittedRamp, detector: Detector) -> Cards:
    """The cards of all that is amiss with the reads; docs/readout.md lists the tests."""
    cards: dict[str, tuple[CardValue, str]] = {}
    alive, light = fitted.noise.alive, fitted.light
    if fitted.faults:
        cards |= doubt("reads", f"{faults_in_words(fitted.faults)}; left out")
    if not fitted.rate.any():
        return cards | dict(doubt("blank", "no pixel gives a rate: the reads never change, or all are saturated"))
    if not alive.all():
        cards |= doubt("channel", f"{channels_in_words(~alive)} no change from read to read; masked")
    unfit = fitted.flags & np.uint8(Flag.COSMIC_RAY | Flag.ERRATIC | Flag.BAD_PIXEL) != 0
    unfit[:, ~alive[detector.column_channels]] = False
    noise, gains = np.sqrt(fitted.noise.whole_variance.max()), light.curve / np.diff(light.times)
    if gains.min() < MIN_LIGHT_SHARE:
        cause = f"the counts fall after read {light.times[gains.argmin()]:.0f}"
    elif noise > MAX_READ_NOISE_SHARE * detector.saturation_counts:
        cause = f"they scatter by {noise:.0f} counts"
    elif (share := lit_share(unfit, detector)) > MAX_UNFIT_SHARE:
        cause = f"{share:.0%} of the pixels jump, scatter or stand still"
    elif _mostly_falls(fitted):
        cause = "the counts fall from read to read"
    else:
        return cards
    return cards | dict(doubt("ramp", f"the reads fit no ramp: {cause}"))


def _mostly_falls(fitted: FittedRamp) -> bool:
    """Whether many pixels lose counts beyond all noise, and more than gain them."""
    rate, limit = fitted.rate[::16], 5 * np.sqrt(fitted.noise.whole_variance.max() * fitted.slope_variance)
    return float(np.mean(rate < -limit)) > max(float(np.mean(rate > limit)), 1e-3)


def faults_in_words(faults: dict[int, str]) -> str:
    words = []
    for fault in dict.fromkeys(faults.values()):
        numbers = [str(number) for number, each in faults.items() if each == fault]
        words.append(f"{'read' if len(numbers) == 1 else 'each of reads'} {', '.join(numbers)} {fault}")
    return "; ".join(words)


def channels_in_words(chosen: Mask) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"channel {numbers} (from 0) shows" if chosen.sum() == 1 else f"channels {numbers} (from 0) show"


def lit_share(chosen: Mask, detector: Detector) -> float:
    (rows, columns), border = detector.shape, detector.border_px
    lit = chosen[border : rows - border, border : columns - border]
    return float(f"{np.count_nonzero(lit) / lit.size:.4g}")
