"""From reads to a ramp."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ..algorithms.readout.detector import Detector
from ..algorithms.readout.illumination import is_blank, light_levels, unlit_channels
from ..algorithms.readout.ramp import FittedRamp, RampSettings, TooFewReadsError, fit_reads
from ..algorithms.readout.rows import ArrayRows, RowSource
from ..engine.primitive import Primitive
from ..errors import InputError
from ..files.cards import Cards
from ..hookspecs import hookimpl
from ..native.arrays import Mask
from ..products.calibration import Calibration
from ..products.flags import Flag
from ..products.ramp import Ramp, SharedNoise
from ..products.reads import Reads
from ..products.reference import Reference
from ..products.verdict import doubt

COSMIC_RAY_READ_NOISES = 10.0
"""Brandt et al. (2017), section 3."""
MAX_UNFIT_SHARE = 0.05
"""Of the pixels. Cosmic rays and telegraph pixels together spoil about a tenth of that."""
MAX_READ_NOISE_SHARE = 0.01
"""Of saturation: ten times the worst noise that the paper reports."""
MIN_LIGHT_SHARE = -0.5
"""Of the mean gain from one read to the next. Light cannot give less than 0."""

LATER_STEP_CARDS: Cards = {
    "PIXMASK": (False, "Known bad pixels are masked"),
    "BGSUB": (False, "A background is subtracted"),
    "FLATFLD": (False, "Divided by the flat field"),
    "FITSHIFT": (False, "The sub-pixel shift is fitted"),
    "REDUCERN": (False, "Correlated read noise is suppressed"),
    "MASKIVAR": (False, "Poor values are masked and smoothed over"),
}


class _RampFit(Primitive):
    first_read: int = Field(1, ge=1, description="First read to use, counted from 1")
    last_read: int | None = Field(None, ge=2, description="Last read to use; by default the file's last")
    gain: float | None = Field(None, ge=1e-3, le=1e6, description="Electrons per count; by default the detector's")
    noise_fraction: float = Field(0.0, ge=0, le=1, description="Error added in quadrature, as a share of the rate")

    @model_validator(mode="after")
    def _spans_two_reads(self) -> Self:
        if self.last_read is not None and self.last_read <= self.first_read:
            raise ValueError(f"last_read ({self.last_read}) must come after first_read ({self.first_read})")
        return self

    def _fit(
        self, reads: Reads, *, optimal: bool, jump_threshold: float | None, decay: bool = True, nonlinear: bool = True
    ) -> Ramp:
        detector, source = reads.frame.instrument.detector, _row_source(reads)
        last_read = self.last_read or len(source)
        if not self.first_read < last_read <= len(source):
            asked = f"reads {self.first_read} to {self.last_read or 'the last'}"
            raise InputError(reads.frame.path, f"has {len(source)} reads, too few for a ramp of {asked}")
        settings = RampSettings(
            reads=range(self.first_read - 1, last_read),
            gain=self.gain or detector.gain,
            optimal=optimal,
            jump_threshold=jump_threshold,
            noise_fraction=self.noise_fraction,
            fit_decay=decay,
            nonlinear=nonlinear,
        )
        try:
            fitted = fit_reads(source, detector, settings)
        except TooFewReadsError as error:
            raise InputError(reads.frame.path, f"has fewer than two sound reads: {_in_words(error.faults)}") from None
        even, odd = np.sqrt(fitted.noise.pattern_variance * fitted.slope_variance)
        return Ramp(
            frame=reads.frame,
            rate=fitted.rate,
            ivar=fitted.ivar,
            flags=fitted.flags,
            cards={
                **LATER_STEP_CARDS,
                **reads.cards_between(round(fitted.light.times[0]), round(fitted.light.times[-1])),
                **_ramp_cards(fitted, settings, detector),
                **_doubts(fitted, detector),
            },
            read_variance=fitted.noise.variance * fitted.slope_variance,
            shared_noise=SharedNoise(couplings=fitted.noise.couplings, rms=(even, odd)) if even or odd else None,
        )


class FitRamp(_RampFit):
    """Fit each pixel's count rate up the ramp, as in Brandt et al. (2017)."""

    decay: bool = Field(True, description="Fit and subtract the exponential decay in the first read")
    nonlinearity: bool = Field(True, description="Fit bright pixels with the detector's nonlinear response")
    cosmic_rays: bool = Field(True, description="Mask pixels that a cosmic ray hit")

    def run(self, reads: Reads) -> Ramp:
        threshold = COSMIC_RAY_READ_NOISES if self.cosmic_rays else None
        return self._fit(reads, optimal=False, jump_threshold=threshold, decay=self.decay, nonlinear=self.nonlinearity)


class FitOptimalRamp(_RampFit):
    """Fit each pixel's count rate with the best weights, after removing correlated noise read by read.

    A cosmic ray costs one difference of reads, not the pixel. The part of the correlated noise that grows steadily
    through the exposure stays in the rate and is not counted in its variance; the extraction has to fit it.
    """

    jump_threshold: float = Field(5.0, ge=3, description="Significance, in sigma, from which a jump is left out")

    def run(self, reads: Reads) -> Ramp:
        return self._fit(reads, optimal=True, jump_threshold=self.jump_threshold)


class MaskBadPixels(Primitive):
    """Give no weight to bad pixels: those of the reference data and of the calibration's darks, and dead channels."""

    def run(self, ramp: Ramp, reference: Reference, calibration: Calibration | None = None) -> Ramp:
        detector, bad = ramp.frame.instrument.detector, ~reference.good_pixels
        if calibration is not None:
            bad.flat[calibration.bad_pixels] = True
        ivar, cards = ramp.ivar * ~bad, dict(ramp.cards)
        if ramp.read_variance is not None and ramp.frame.kind != "dark":
            sigma = np.hypot(np.sqrt(ramp.read_variance), ramp.shared_noise.channel_rms if ramp.shared_noise else 0)
            levels, bars = light_levels(ramp.rate, ivar, sigma)
            if is_blank(levels, bars, ramp.rate, sigma) and ramp.frame.frame_type != "sky":
                cards = doubt("nolight", "the frame is blank: it shows no light above its read noise") | cards
            if (dead := unlit_channels(levels, bars)).any():
                columns = dead[detector.column_channels]
                bad[:, columns], ivar[:, columns] = True, 0
                cards |= doubt("unlit", f"{_channels_in_words(dead)} no light, unlike the neighbours; masked")
        cards["PIXMASK"] = (True, LATER_STEP_CARDS["PIXMASK"][1])
        cards["MASKFRAC"] = (_lit_share(ivar == 0, detector), "Share of lit pixels with no weight")
        return replace(ramp, ivar=ivar, flags=ramp.flags | bad * np.uint8(Flag.BAD_PIXEL), cards=cards)


def _row_source(reads: Reads) -> RowSource:
    if isinstance(reads.images, RowSource):
        return reads.images
    images, shape = [np.asarray(image) for image in reads.images], reads.frame.instrument.detector.shape
    if len(images) < 2:
        raise InputError(reads.frame.path, "has fewer than the two reads that a ramp needs")
    for number, image in enumerate(images, 1):
        if image.shape != shape:
            raise InputError(reads.frame.path, f"read {number} has the shape {image.shape}, not the detector's {shape}")
    return ArrayRows(images)


def _lit_share(chosen: Mask, detector: Detector) -> float:
    (rows, columns), border = detector.shape, detector.border_px
    lit = chosen[border : rows - border, border : columns - border]
    return float(f"{np.count_nonzero(lit) / lit.size:.4g}")


def _ramp_cards(fitted: FittedRamp, settings: RampSettings, detector: Detector) -> Cards:
    def rms(variance: np.ndarray) -> float:
        return round(float(np.sqrt(np.mean(variance))), 3)

    def share(flag: Flag) -> float:
        return _lit_share(fitted.flags & np.uint8(flag) != 0, detector)

    cleaned: Cards = {"RN_CLEAN": (rms(fitted.noise.variance), "[count] Noise of a read, less shared patterns")}
    variation: Cards = {"LIGHTVAR": (round(fitted.light.variation, 4), "Rms fractional change of the light over reads")}
    return {
        "GAIN": (settings.gain, "[electron/count] Assumed for the photon noise"),
        "NOISEFAC": (settings.noise_fraction, "Error added, as a share of the rate"),
        "FITDECAY": (settings.fit_decay, "The first read's decay is fitted"),
        "NONLIN": (settings.nonlinear, "The nonlinear response is fitted"),
        "RN_RAW": (rms(fitted.noise.whole_variance), "[count] Noise of a read"),
        **(cleaned if settings.optimal else {}),
        "SATFRAC": (share(Flag.SATURATED), "Share of lit pixels cut short by saturation"),
        "CRFRAC": (share(Flag.COSMIC_RAY), "Share of lit pixels hit by a cosmic ray"),
        "ERRATIC": (share(Flag.ERRATIC), "Share of lit pixels with erratic reads"),
        "BADREADS": (len(fitted.faults), "Number of reads left out"),
        **(variation if len(fitted.light.times) > 2 else {}),
    }


def _doubts(fitted: FittedRamp, detector: Detector) -> Cards:
    cards: Cards = {}
    alive, light = fitted.noise.alive, fitted.light
    if fitted.faults:
        cards |= doubt("reads", f"{_in_words(fitted.faults)}; left out")
    if not fitted.rate.any():
        return cards | doubt("blank", "no pixel gives a rate: the reads never change, or all are saturated")
    if not alive.all():
        cards |= doubt("channel", f"{_channels_in_words(~alive)} no change from read to read; masked")
    unfit = fitted.flags & np.uint8(Flag.COSMIC_RAY | Flag.ERRATIC | Flag.BAD_PIXEL) != 0
    unfit[:, ~alive[detector.column_channels]] = False
    noise, gains = np.sqrt(fitted.noise.whole_variance.max()), light.curve / np.diff(light.times)
    if gains.min() < MIN_LIGHT_SHARE:
        cause = f"the counts fall after read {light.times[gains.argmin()]:.0f}"
    elif noise > MAX_READ_NOISE_SHARE * detector.saturation_counts:
        cause = f"they scatter by {noise:.0f} counts"
    elif (share := _lit_share(unfit, detector)) > MAX_UNFIT_SHARE:
        cause = f"{share:.0%} of the pixels jump, scatter or stand still"
    elif _mostly_falls(fitted):
        cause = "the counts fall from read to read"
    else:
        return cards
    return cards | doubt("ramp", f"the reads fit no ramp: {cause}")


def _mostly_falls(fitted: FittedRamp) -> bool:
    """Whether many pixels lose counts beyond all noise, and more than gain them."""
    rate, limit = fitted.rate[::16], 5 * np.sqrt(fitted.noise.whole_variance.max() * fitted.slope_variance)
    return np.count_nonzero(rate < -limit) > max(np.count_nonzero(rate > limit), 1e-3 * rate.size)


def _in_words(faults: dict[int, str]) -> str:
    words = []
    for fault in dict.fromkeys(faults.values()):
        numbers = [str(number) for number, each in faults.items() if each == fault]
        words.append(f"{'read' if len(numbers) == 1 else 'each of reads'} {', '.join(numbers)} {fault}")
    return "; ".join(words)


def _channels_in_words(chosen: Mask) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"channel {numbers} (from 0) shows" if chosen.sum() == 1 else f"channels {numbers} (from 0) show"


@hookimpl
def charisdrp_primitives() -> Iterable[type[Primitive]]:
    return FitRamp, FitOptimalRamp, MaskBadPixels
