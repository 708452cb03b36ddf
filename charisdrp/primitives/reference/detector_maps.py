"""Builds the detector's reference data from darks and evenly lit frames."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from ...engine.primitive import Primitive
from ...errors import CharisdrpError, InputError
from ...products.ramp import Ramp
from ...products.reference import Reference
from ...products.reference_folders.writing import ReferenceFolder

MAX_UNEVENNESS = 0.05  # with more scatter, noise alone would take good pixels below 80 %
MIN_USABLE_SHARE = 0.5
MAX_DARK_SHARE = 0.5  # of the light


class MeasurePixelMaps(Primitive):
    """Measure the high-pass pixel flat and the bad-pixel mask, and write them with their plot.

    Frames are darks if their headers say so, and else evenly lit. The modes of any reference data given are copied.
    """

    high_pass_px: float = Field(10.0, ge=1, le=100, description="Sigma of the Gaussian that removes the illumination")
    hot_sigmas: float = Field(15.0, gt=0, description="Dark current of a bad pixel, over its neighbours' noise")
    min_response: float = Field(0.8, gt=0, lt=1, description="A pixel that responds less in the flat is bad")

    def run(self, ramps: Sequence[Ramp], reference: Reference | None) -> ReferenceFolder:
        from ...algorithms.characterization import pixels, plots

        instrument = ramps[0].frame.instrument
        darks, lit = _darks_and_lit(ramps)
        dark, dark_measured = pixels.combine_images([ramp.rate for ramp in darks], [ramp.ivar for ramp in darks])
        lights, ivars = [], []
        for ramp in lit:
            light, usable = ramp.rate - dark, ramp.ivar > 0
            if np.median(dark[::8]) > MAX_DARK_SHARE * np.median(ramp.rate[::8]) > 0:
                raise InputError(ramp.frame.path, "is not evenly lit: it is hardly brighter than the darks")
            if not pixels.unevenness(light, usable) < MAX_UNEVENNESS:
                raise InputError(
                    ramp.frame.path, "is no dark by its header, but is not evenly lit: it is faint, or shows structure"
                )
            level = np.median(light[usable])
            lights.append(light / level)
            ivars.append(ramp.ivar * level**2)
        light, light_measured = pixels.combine_images(lights, ivars)

        hot = pixels.hot_pixels(dark, dark_measured, instrument.detector.channels, sigmas=self.hot_sigmas)
        usable = dark_measured & light_measured & ~hot
        flat = pixels.high_pass_flat(light, usable, sigma_px=self.high_pass_px)
        # The reference pixels see no light, and are not bad for that.
        good, border = np.ones_like(usable), instrument.detector.border_px
        inside = tuple(slice(border, size - border) for size in good.shape)
        good[inside] = (usable & (flat >= self.min_response))[inside]

        modes = {mode.optics for mode in instrument.modes.values()}
        folders = [reference.instrument_folder / name for name in sorted(modes)] if reference else []
        return ReferenceFolder(
            instrument_name=instrument.name,
            measured={
                Path("mask.fits"): good.astype(np.uint8),
                Path("pixelflat.fits"): flat,
                Path("pixelflat.png"): plots.plot_pixel_maps(flat, good),
            },
            borrowed={Path(folder.name): folder for folder in folders if folder.is_dir()},
            provenance_path=Path("provenance.json"),
        )


def _darks_and_lit(ramps: Sequence[Ramp]) -> tuple[list[Ramp], list[Ramp]]:
    for ramp in ramps:
        if np.mean(ramp.ivar > 0) < MIN_USABLE_SHARE:
            raise InputError(ramp.frame.path, "has too few usable pixels; is it saturated?")
    darks, lit = ([ramp for ramp in ramps if (ramp.frame.kind == "dark") == wanted] for wanted in (True, False))
    if not (darks and lit):
        names = ", ".join(str(ramp.frame.path) for ramp in ramps)
        found = "all are darks" if darks else "none is a dark"
        raise CharisdrpError(f"{names}: by the headers {found}; the pixel maps need darks and evenly lit frames")
    return darks, lit
