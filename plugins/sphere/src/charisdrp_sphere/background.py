"""The thermal background, matched to each frame in the pixels that no spectrum reaches."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from charisdrp import Calibration, Cards, Flag, InputError, Primitive, Ramp, Reference, open_images

from .dits import AverageDits
from .instrument import BACKGROUND_TEMPLATE, SCALING_MASK

log = logging.getLogger("charisdrp.sphere")

Image = NDArray[np.float32]

MIN_PIXELS = 100
MAX_PIXELS = 200_000  # more would only cost time
CLIP_SIGMAS = 4
CLIP_ROUNDS = 3
SIGMA_PER_MEDIAN_DEVIATION = 1.4826
MIN_SIGNIFICANCE = 10


class SubtractScaledBackground(Primitive):
    """Subtract the calibration's background, scaled to the frame, and add its variance."""

    file: Path | None = Field(None, description="A raw sky or background file to use in its place")
    use_mask: bool = Field(True, description=f"Match the pixels of {SCALING_MASK}; else all, as for a faint target")

    def run(self, ramp: Ramp, calibration: Calibration) -> Ramp:
        _refuse_a_second_background(ramp)
        rate, ivar = self._background(ramp, calibration)
        usable = (ramp.ivar > 0) & (ivar > 0)
        pixels = _sample(ramp, usable & (calibration.reference.image(SCALING_MASK) != 0) if self.use_mask else usable)
        measured, model, model_variance = ramp.rate.take(pixels), rate.take(pixels), 1 / ivar.take(pixels)
        if model.sum() < MIN_SIGNIFICANCE * np.sqrt(model_variance.sum()):
            raise InputError(ramp.frame.path, "its background is too faint to be scaled; use subtract_background")
        # A ratio of sums, since noise in the background would bias a least-squares slope toward 0.
        scale = float(np.median(measured[model > 0] / model[model > 0]))
        for _ in range(CLIP_ROUNDS):
            kept = _inliers(measured - scale * model)
            scale = float(measured[kept].sum(dtype=float) / model[kept].sum(dtype=float))
        return replace(
            ramp,
            rate=ramp.rate - scale * rate,
            ivar=np.divide(ramp.ivar * ivar, ivar + scale**2 * ramp.ivar, out=np.zeros_like(ivar), where=usable),
            flags=ramp.flags | (ivar <= 0) * np.uint8(Flag.BAD_PIXEL),
            cards=_with_cards(ramp, {"BGSCALE": (scale, "Factor on the background")}),
        )

    def _background(self, ramp: Ramp, calibration: Calibration) -> tuple[Image, Image]:
        if self.file is not None:
            sky = AverageDits().run(open_images(replace(ramp.frame, path=self.file)))
            rate, ivar = sky.rate, sky.ivar
        elif calibration.background is not None:
            rate, ivar = calibration.background.rate, calibration.background.ivar
        else:
            raise InputError(ramp.frame.path, "its calibration has no background; calibrate with darks, or name a file")
        flat = ramp.pixel_flat
        return (rate, ivar) if flat is None else (rate / flat, ivar * flat**2)


class SubtractFittedBackground(Primitive):
    """Subtract the best fit of the reference data's background components, which needs no dark."""

    required: bool = Field(True, description="If false, reference data without components gets a warning, not an error")

    def run(self, ramp: Ramp, reference: Reference) -> Ramp:
        _refuse_a_second_background(ramp)
        if not (self.required or (reference.instrument_folder / BACKGROUND_TEMPLATE).exists()):
            log.warning("%s lacks %s, so no background is subtracted", reference.instrument_folder, BACKGROUND_TEMPLATE)
            return ramp
        components = reference.image(BACKGROUND_TEMPLATE).reshape(-1, *ramp.rate.shape)
        # The published components are 0 where they are not known; the second shows all such pixels.
        known = components[min(1, len(components) - 1)] != 0
        pixels = _sample(ramp, (ramp.ivar > 0) & (reference.image(SCALING_MASK) != 0) & known)
        flat = np.ones_like(ramp.rate) if ramp.pixel_flat is None else ramp.pixel_flat
        terms = components.reshape(len(components), -1).take(pixels, axis=1).T.astype(float)
        measured, finite = ramp.rate.take(pixels) * flat.take(pixels), np.isfinite(terms).all(axis=1)
        terms, measured = terms[finite], measured[finite]
        low, high = np.percentile(measured, [2, 98])
        kept = (measured >= low) & (measured <= high)
        for _ in range(CLIP_ROUNDS):
            chosen = terms[kept]
            amplitudes = np.linalg.lstsq(chosen.T @ chosen, chosen.T @ measured[kept])[0]
            kept = _inliers(measured - terms @ amplitudes)
        model = np.tensordot(amplitudes.astype(np.float32), components, 1).astype(np.float32, copy=False)
        unknown = ~np.isfinite(model)
        model[unknown] = 0
        cards = {f"BGCOEF{n}": (value, "Amplitude of a component") for n, value in enumerate(amplitudes.tolist())}
        return replace(
            ramp,
            rate=ramp.rate - model / flat,
            ivar=ramp.ivar * ~unknown,
            flags=ramp.flags | unknown * np.uint8(Flag.BAD_PIXEL),
            cards=_with_cards(ramp, cards),
        )


def _refuse_a_second_background(ramp: Ramp) -> None:
    if ramp.cards.get("BGSUB", (False,))[0] is True:
        raise InputError(ramp.frame.path, "has a background subtracted already; keep one step that subtracts it")


def _sample(ramp: Ramp, usable: NDArray[np.bool_]) -> NDArray[np.intp]:
    pixels = np.flatnonzero(usable)
    if len(pixels) < MIN_PIXELS:
        raise InputError(ramp.frame.path, f"has only {len(pixels)} usable pixels in which to match the background")
    return pixels[:: -(-len(pixels) // MAX_PIXELS)]


def _inliers(residuals: NDArray[np.floating]) -> NDArray[np.bool_]:
    deviations = np.abs(residuals - np.median(residuals))
    return deviations <= CLIP_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * np.median(deviations)


def _with_cards(ramp: Ramp, cards: Cards) -> Cards:
    return {**ramp.cards, "BGSUB": (True, "Background subtracted?"), **cards}
