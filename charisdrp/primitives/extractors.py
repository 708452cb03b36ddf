"""From a count rate to a cube."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from ..arrays import Float32, Float64
from ..data.calibration import Calibration
from ..data.cards import Cards
from ..data.cube import Cube
from ..data.flags import Flag
from ..data.output import ImageFile
from ..data.ramp import Ramp
from ..engine.primitive import Primitive
from ..extraction.chi2 import CutoutFit, SpectraFit
from ..extraction.joint import fit_jointly
from ..extraction.nuisances import Patterns
from ..extraction.quality import excess_variance, find_outliers, preview_window
from ..extraction.rows import OwnLight, RowSpectra, Tracks, extract_rows
from ..hookspecs import hookimpl
from ..limits import MAX_RESOLUTION, MAX_SLICES

CHI2_MODE = "Chi^2 Fit to PSFlets"  # downstream tools read these words
TRACK_KNOTS = 12

log = logging.getLogger(__name__)


class _Extractor(Primitive):
    resolution: float | None = Field(
        None, ge=1, le=MAX_RESOLUTION, description="Spectral resolution R of the cube; by default the mode's"
    )


class _ModelExtractor(_Extractor):
    covariance: bool = Field(False, description="Keep each lenslet's spectral covariance in the cube")
    save_residuals: bool = Field(False, description="Also write <name>_residuals.fits")

    def _products(
        self, ramp: Ramp, calibration: Calibration, fit: SpectraFit, excess: Float32, cards: Cards
    ) -> tuple[Cube, ImageFile | None]:
        """`excess` multiplies each lenslet's variance."""
        wavelengths_nm = calibration.wavelengths_nm(self.resolution)
        cube = Cube.from_spectra(ramp, calibration, wavelengths_nm, fit.spectra, fit.covariances.ivar / excess[:, None])
        cube = _with_preview(cube, ramp, calibration, fit.spectra, fit.residual)
        cube = replace(cube, cards={**cube.cards, **_method_cards(CHI2_MODE), **cards})
        if self.covariance:
            covariance = np.zeros((*calibration.instrument.grid.shape, *fit.covariances.matrices.shape[1:]), np.float32)
            covariance.reshape(-1, *covariance.shape[2:])[calibration.lenslets] = (
                fit.covariances.matrices * excess[:, None, None]
            )
            cube = replace(cube, covariance=covariance)
        images = {"RESIDUAL": fit.residual, "IVAR": ramp.ivar}
        residuals = ImageFile(suffix=f"residuals{ramp.tag}", images=images, cards=cube.cards)
        return cube, residuals if self.save_residuals else None


class ExtractJoint(_ModelExtractor):
    """Fit all spectra, the shared noise patterns and a smooth background at once, with the PSFlets' full wings."""

    background_spacing_px: int | None = Field(
        32, ge=16, description="Knot spacing of the undispersed background; null fits none"
    )
    sloped_bins: bool = Field(True, description="Give the spectrum within each bin the slope of its neighbours")
    outlier_sigma: float | None = Field(
        8, ge=5, description="Mask single pixels that the fit misses by this much, and fit again; null masks none"
    )
    tolerance_sigma: float = Field(0.1, ge=1e-4, le=1, description="Stop at corrections this small against the errors")
    max_iterations: int = Field(50, ge=1, le=1000, description="Of conjugate gradients")

    def run(self, ramp: Ramp, calibration: Calibration) -> tuple[Cube, ImageFile | None]:
        templates, shared = calibration.templates(self.resolution, sloped=self.sloped_bins), ramp.shared_noise
        solve = partial(
            fit_jointly,
            templates,
            ramp.rate,
            patterns=None if shared is None else Patterns(shared.couplings, shared.rms, ramp.pixel_flat),
            knot_spacing_px=self.background_spacing_px,
            tolerance_sigma=self.tolerance_sigma,
            max_iterations=self.max_iterations,
        )
        fit = solve(ramp.ivar)
        outliers = find_outliers(ramp.rate, fit.residual, ramp.ivar, self.outlier_sigma or np.inf)
        if outliers[0].size:
            ramp = replace(ramp, ivar=ramp.ivar.copy(), flags=ramp.flags.copy())
            ramp.ivar[outliers] = 0
            ramp.flags[outliers] |= np.uint8(Flag.BAD_PIXEL)
            fit = solve(ramp.ivar, start=fit)
        if not fit.converged:
            log.warning("%s: the joint fit had not converged after %d iterations", ramp.frame.path, fit.iterations)
        cards: Cards = {
            **_fit_cards(background=self.background_spacing_px is not None, crosstalk=True),
            "JOINTFIT": (True, "All spectra fitted at once?"),
            "ITERS": (fit.iterations, "Iterations of the joint fit"),
            "CONVERGE": (bool(fit.converged), "Did it converge?"),
            "OUTLIERS": (outliers[0].size, "Pixels masked for their residuals"),
            "REDCHI2": (float(fit.reduced_chi2), "Reduced chi-squared on the detector"),
            **({} if shared is None else {"REDUCERN": (True, "Correlated read noise removed?")}),
        }
        excess = excess_variance(templates.x, templates.y, fit.residual, ramp.ivar)
        return self._products(ramp, calibration, fit, excess, cards)


class ExtractChi2(_ModelExtractor):
    """Fit the PSFlet templates to each microspectrum by itself, then refine for the light of its neighbours."""

    background: bool = Field(True, description="Fit an undispersed background under each microspectrum")
    refinements: int = Field(1, ge=0, le=20, description="Iterations that remove crosstalk")
    crosstalk_scale: float = Field(1.0, ge=0, le=1, description="The share of that correction to apply")

    def run(self, ramp: Ramp, calibration: Calibration) -> tuple[Cube, ImageFile | None]:
        cutouts = fit_in_cutouts(ramp, calibration, self.resolution, background=self.background)
        fit = cutouts.fit(ramp.rate, refinements=self.refinements, crosstalk_scale=self.crosstalk_scale)
        cards = _fit_cards(background=self.background, crosstalk=self.refinements > 0)
        return self._products(ramp, calibration, fit, np.ones(len(fit.spectra), np.float32), cards)


class _RowExtractor(_Extractor):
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
        tracks = Tracks(knots_nm, x, y, sigma_px)
        rows = extract_rows(tracks, rate, ramp.total_ivar(), width_px=width_px, own_light=own_light)
        if self.native_wavelengths:
            cube = _native_cube(ramp, calibration, rows)
        else:
            wavelengths_nm = self._wavelengths_nm(calibration)
            flux, ivar = rows.at(calibration.positions(wavelengths_nm)[1], weighted=weighted)
            cube = Cube.from_spectra(ramp, calibration, wavelengths_nm, flux, ivar)
        cube = _with_preview(cube, ramp, calibration, rows.flux, None)
        background = bool(ramp.cards.get("FITBKGND", (False,))[0])  # by an earlier step
        cards = {**_method_cards(method), **_fit_cards(background=background, crosstalk=self.crosstalk_scale > 0)}
        return replace(cube, cards={**cube.cards, **cards})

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


def fit_in_cutouts(ramp: Ramp, calibration: Calibration, resolution: float | None, *, background: bool) -> CutoutFit:
    width_px = calibration.instrument.detector.channel_width_px
    return CutoutFit(
        calibration.templates(resolution), ramp.total_ivar(), background=background, channel_width_px=width_px
    )


def _native_cube(ramp: Ramp, calibration: Calibration, rows: RowSpectra) -> Cube:
    order = slice(None, None, 1 if rows.wavelengths_nm[0, 0] < rows.wavelengths_nm[0, -1] else -1)
    own_nm = rows.wavelengths_nm[:, order]
    typical_nm = np.median(own_nm, axis=0).astype(float)
    cube = Cube.from_spectra(ramp, calibration, typical_nm, rows.flux[:, order], rows.ivar[:, order])
    return replace(cube, extensions={"WAVELENGTH": calibration.to_grid(own_nm)})


def _with_preview(cube: Cube, ramp: Ramp, calibration: Calibration, spectra: Float32, residual: Float32 | None) -> Cube:
    """Add a small piece of the detector for the report: the data and, after a fit, the model and the residual."""
    x, y = calibration.positions([cube.wavelengths_nm.mean()])
    rows, columns = window = preview_window(x[:, 0], y[:, 0], spectra, ramp.rate.shape)
    data = ramp.rate[window]
    planes = [data] if residual is None else [data, data - residual[window], residual[window]]
    corner: Cards = {
        "PREVX0": (columns.start, "First column of the DETECTOR extension, from 0"),
        "PREVY0": (rows.start, "First row of the DETECTOR extension, from 0"),
    }
    preview = np.array(planes) * (ramp.ivar[window] > 0)
    return replace(cube, extensions={**cube.extensions, "DETECTOR": preview}, cards={**cube.cards, **corner})


def _method_cards(method: str) -> Cards:
    return {"CUBEMODE": (method, "Method of extraction")}


def _fit_cards(*, background: bool, crosstalk: bool) -> Cards:
    return {"FITBKGND": (background, "Undispersed background fitted?"), "REFINE": (crosstalk, "Crosstalk removed?")}


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [ExtractJoint, ExtractChi2, ExtractOptimal, ExtractAperture]
