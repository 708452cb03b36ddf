"""Extractors that add up each detector row of a microspectrum."""

import numpy as np
from pydantic import Field

from ...algorithms.extraction.rows import OwnLight, RowSpectra, Tracks, extract_rows
from ...files.limits import MAX_SLICES
from ...native.arrays import Float32, Float64
from ...native.threads import meanwhile
from ...products.calibration import Calibration
from ...products.cube import Cube
from ...products.header_field import light_replace
from ...products.ramp import Ramp
from ..cutouts import fit_in_cutouts
from ..fit_checks import judge_best_tile
from .base import Extractor, fit_cards, method_cards, with_preview

TRACK_KNOTS = 12


class _RowExtractor(Extractor):
    linear_slices: int | None = Field(
        None, ge=2, le=MAX_SLICES, description="Use this many slices, evenly spaced in wavelength, in place of R"
    )
    native_wavelengths: bool = Field(
        False, description="Keep one slice for each detector row, and each lenslet's own wavelengths in an extension"
    )
    crosstalk_scale: float = Field(
        0.0, ge=0, le=1, description="Subtract this share of the neighbours' light, as a chi-squared fit models it"
    )

    def _extract(self, ramp: Ramp, calibration: Calibration, method: str, *, width_px: int, weighted: bool) -> Cube:
        pixel_ivar = ramp.total_ivar()
        with meanwhile(lambda: judge_best_tile(ramp, calibration, pixel_ivar)) as doubts:
            cube = self._sum_rows(ramp, calibration, pixel_ivar, width_px=width_px, weighted=weighted)
            background = bool(ramp.cards.get("FITBKGND", (False,))[0])  # by an earlier step
            cards = {**method_cards(method), **fit_cards(background=background, crosstalk=self.crosstalk_scale > 0)}
            return light_replace(cube, cards={**cube.cards, **cards, **doubts()})

    def _sum_rows(
        self, ramp: Ramp, calibration: Calibration, pixel_ivar: Float32, *, width_px: int, weighted: bool
    ) -> Cube:
        knots_nm = np.geomspace(*calibration.mode.range_nm, TRACK_KNOTS)
        x, y = calibration.positions(knots_nm)
        centres = x.mean(axis=1), y.mean(axis=1)
        sigma_px = calibration.reference.psflets.widths_px(knots_nm, *centres, ramp.rate.shape) if weighted else None
        rate, own_light = ramp.rate, None
        if self.crosstalk_scale > 0:
            cutouts = fit_in_cutouts(ramp, calibration, self.resolution, background=False)
            spectra, templates = self.crosstalk_scale * cutouts.fit(rate, refinements=1).spectra, cutouts.templates
            rate = cutouts.residual(rate, spectra)
            own_light = OwnLight(templates.origins, *map(templates.own_light, (spectra, np.ones_like(spectra))))
        rows = extract_rows(Tracks(knots_nm, x, y, sigma_px), rate, pixel_ivar, width_px=width_px, own_light=own_light)
        if self.native_wavelengths:
            cube = _native_cube(ramp, calibration, rows)
        else:
            wavelengths_nm = self._wavelengths_nm(calibration)
            flux, ivar = rows.at(calibration.positions(wavelengths_nm)[1], weighted=weighted)
            cube = Cube.from_spectra(ramp, calibration, wavelengths_nm, flux, ivar)
        return with_preview(cube, ramp, calibration, rows.flux, None)

    def _wavelengths_nm(self, calibration: Calibration) -> Float64:
        if self.linear_slices is None:
            return calibration.wavelengths_nm(self.resolution)
        return np.linspace(*calibration.mode.range_nm, self.linear_slices)


class ExtractOptimal(_RowExtractor):
    """Fit the PSFlet's profile across each row of each microspectrum (Horne 1986)."""

    width_px: int = Field(5, ge=1, le=9, description="Pixels across the spectrum")

    def run(self, ramp: Ramp, calibration: Calibration) -> Cube:
        return self._extract(ramp, calibration, "Optimal Extraction", width_px=self.width_px, weighted=True)


class ExtractAperture(_RowExtractor):
    """Add up a fixed number of pixels across each row of each microspectrum."""

    width_px: int = Field(3, ge=1, le=9, description="Pixels across the spectrum")

    def run(self, ramp: Ramp, calibration: Calibration) -> Cube:
        return self._extract(ramp, calibration, f"ApPhot, dx={self.width_px}", width_px=self.width_px, weighted=False)


def _native_cube(ramp: Ramp, calibration: Calibration, rows: RowSpectra) -> Cube:
    order = slice(None, None, 1 if rows.wavelengths_nm[0, 0] < rows.wavelengths_nm[0, -1] else -1)
    own_nm = rows.wavelengths_nm[:, order]
    typical_nm = np.median(own_nm, axis=0).astype(float)
    cube = Cube.from_spectra(ramp, calibration, typical_nm, rows.flux[:, order], rows.ivar[:, order])
    return light_replace(cube, extensions={"WAVELENGTH": calibration.to_grid(own_nm)})
