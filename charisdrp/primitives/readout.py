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
from ..files.headers import header_value
from ..hookspecs import hookimpl
from ..native.arrays import Mask
from ..products.calibration import Calibration
from ..products.flags import Flag
from ..products.frame import Frame
from ..products.header_field import held_header
from ..products.ramp import Ramp, SharedNoise
from ..products.reads import Reads
from ..products.reference import Reference
from ..products.verdict import doubt
from .ramp_doubts import channels_in_words, faults_in_words, lit_share, ramp_doubts

BEAM_GAP_SHARE = 1 / 8
"""Of the detector's width. The gap is 10 of 135 lenslets, and this leaves it room to move."""

COSMIC_RAY_READ_NOISES = 10.0
"""Brandt et al. (2017), section 3."""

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
            raise InputError(
                reads.frame.path, f"has fewer than two sound reads: {faults_in_words(error.faults)}"
            ) from None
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
                **ramp_doubts(fitted, detector),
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
                cards |= doubt("nolight", "the frame is blank: it shows no light above its read noise")
            if (dead := unlit_channels(levels, bars) & ~_between_beams(ramp.frame)).any():
                columns = dead[detector.column_channels]
                bad[:, columns], ivar[:, columns] = True, 0
                cards |= doubt("unlit", f"{channels_in_words(dead)} no light, unlike the neighbours; masked")
        cards["PIXMASK"] = (True, LATER_STEP_CARDS["PIXMASK"][1])
        cards["MASKFRAC"] = (lit_share(ivar == 0, detector), "Share of lit pixels with no weight")
        return replace(ramp, ivar=ivar, flags=ramp.flags | bad * np.uint8(Flag.BAD_PIXEL), cards=cards)


def _between_beams(frame: Frame) -> Mask:
    """The channels that a Wollaston prism may leave dark: the gap between its two fields runs down the middle."""
    channels = frame.instrument.detector.channels
    is_split = str(header_value(held_header(frame), "X_CHAWOL")).strip().upper() == "IN"
    return is_split & (np.abs((np.arange(channels) + 0.5) / channels - 0.5) < BEAM_GAP_SHARE / 2)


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


def _ramp_cards(fitted: FittedRamp, settings: RampSettings, detector: Detector) -> Cards:
    def rms(variance: np.ndarray) -> float:
        return round(float(np.sqrt(np.mean(variance))), 3)

    def share(flag: Flag) -> float:
        return lit_share(fitted.flags & np.uint8(flag) != 0, detector)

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


@hookimpl
def charisdrp_primitives() -> Iterable[type[Primitive]]:
    return FitRamp, FitOptimalRamp, MaskBadPixels
