"""Each exposure's shift against the night's alignment."""

import logging
from dataclasses import replace

import numpy as np
from pydantic import Field

from ..algorithms.extraction.flexure import Flexure, fit_flexure
from ..algorithms.extraction.nuisances import Patterns
from ..algorithms.optics.shift import shift_powers
from ..engine.primitive import Primitive
from ..files.cards import Cards
from ..hookspecs import hookimpl
from ..products.calibration import Calibration
from ..products.ramp import Ramp
from .fit_checks import judge_shift, search_best_tile

log = logging.getLogger(__name__)


class FitShift(Primitive):
    """Fit the exposure's shift, of up to 2.5 pixels, and its blur against the calibration, as smooth fields."""

    along_dispersion: bool = Field(True, description="Fit the shift along the spectra too, not only across")
    degree: int = Field(3, ge=0, le=5, description="Of the polynomial over the detector")
    prior_px: float = Field(0.3, gt=0, le=2, description="Expected size of the shift; holds a faint frame near zero")
    blur: bool = Field(
        True, description="Fit the spots' width in x too; turn it off where neighbouring spectra overlap"
    )

    def run(self, ramp: Ramp, calibration: Calibration) -> tuple[Ramp, Calibration]:
        unshifted = calibration if calibration.shift is None else replace(calibration, shift=None)
        images, shared = (ramp.rate, ramp.ivar), ramp.shared_noise
        if shared is not None:
            images = Patterns(shared.couplings, shared.rms).subtract_roughly(*images)
        sample, rough = search_best_tile(ramp, unshifted, *images)
        flexure = fit_flexure(
            calibration.reference.spot_table(None, sloped=self.along_dispersion),
            *unshifted.positions(calibration.wavelengths_nm()),
            *images,
            sample=sample,
            rough=rough,
            along_dispersion=self.along_dispersion,
            spill_table=calibration.reference.spill_table if self.along_dispersion else None,
            blur=self.blur,
            degree=self.degree,
            prior_px=self.prior_px,
            channel_width_px=calibration.instrument.detector.channel_width_px,
        )
        mean_x_px, mean_y_px = flexure.field.coefficients_px[:, 0]
        doubts = judge_shift(sample, rough, np.array([mean_x_px, mean_y_px if self.along_dispersion else np.nan]))
        for axis, direction in enumerate(["across", "along"][: 1 + self.along_dispersion]):
            if not (flexure.measured[axis] or doubts or ramp.frame.frame_type == "sky"):  # a sky is meant to be faint
                log.warning(
                    "%s: too faint or too uneven to measure the shift %s the dispersion", ramp.frame.path, direction
                )
        cards = {**ramp.cards, **_shift_cards(flexure), **doubts}
        return replace(ramp, cards=cards), replace(calibration, shift=flexure.field)


def _shift_cards(flexure: Flexure) -> Cards:
    cards: dict[str, tuple[bool | float, str]] = {"FITSHIFT": (True, "Sub-pixel shift of the spectra fitted?")}
    if (blur_px2 := flexure.field.blur_px2) is not None:
        cards["BLUR_X"] = (float(blur_px2[0]), "[pixel^2] Mean blur in x of the spots")
    for axis, name in enumerate("XY"):
        mean_px, *others_px = flexure.field.coefficients_px[axis].tolist()
        cards[f"SHIFT_{name}"] = (mean_px, f"[pixel] Mean shift in {name.lower()} from the calibration")
        cards[f"SHIFTE{name}"] = (float(flexure.error_px[axis]), "[pixel] Its error")
        cards[f"SHIFTOK{name}"] = (bool(flexure.measured[axis]), "Was it measured?")
        for (i, j), value_px in zip(shift_powers(flexure.field.degree)[1:], others_px, strict=True):
            cards[f"SHFT{name}_{i}{j}"] = (value_px, f"[pixel] Legendre term P{i}(x) P{j}(y)")
    return cards


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [FitShift]
