"""Extractors that fit the PSFlet templates to the pixels."""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from ...algorithms.extraction.chi2 import SpectraFit
from ...algorithms.extraction.joint import fit_jointly
from ...algorithms.extraction.nuisances import Patterns
from ...algorithms.extraction.outliers import find_outliers, find_wild_pixels
from ...algorithms.extraction.quality import burnt_out, excess_variance
from ...files.cards import Cards
from ...native.arrays import Float32, Indices
from ...products.calibration import Calibration
from ...products.cube import Cube
from ...products.flags import Flag
from ...products.header_field import light_replace
from ...products.output import ImageFile
from ...products.ramp import Ramp
from ...products.verdict import doubt
from ..cutouts import fit_in_cutouts
from ..fit_checks import judge_residual
from .base import Extractor, fit_cards, method_cards, with_preview

CHI2_MODE = "Chi^2 Fit to PSFlets"  # downstream tools read these words
MAX_REFITS = 4


class _ModelExtractor(Extractor):
    covariance: bool = Field(False, description="Keep each lenslet's spectral covariance in the cube")
    save_residuals: bool = Field(False, description="Also write <name>_residuals.fits")
    outlier_sigma: float | None = Field(
        8, ge=5, description="Mask single pixels that the fit misses by this much, and fit again; null masks none"
    )

    def _products(
        self, ramp: Ramp, calibration: Calibration, fit: SpectraFit, excess: Float32, cards: Cards
    ) -> tuple[Cube, ImageFile | None]:
        """`excess` multiplies each lenslet's variance."""
        wavelengths_nm = calibration.wavelengths_nm(self.resolution)
        cube = Cube.from_spectra(ramp, calibration, wavelengths_nm, fit.spectra, fit.covariances.ivar / excess[:, None])
        cube = with_preview(cube, ramp, calibration, fit.spectra, fit.residual)
        cube = light_replace(cube, cards={**cube.cards, **method_cards(CHI2_MODE), **cards})
        if self.covariance:
            covariance = np.zeros((*calibration.instrument.grid.shape, *fit.covariances.matrices.shape[1:]), np.float32)
            covariance.reshape(-1, *covariance.shape[2:])[calibration.lenslets] = (
                fit.covariances.matrices * excess[:, None, None]
            )
            cube = light_replace(cube, covariance=covariance)
        images = {"RESIDUAL": fit.residual, "IVAR": ramp.ivar}
        residuals = ImageFile(suffix=f"residuals{ramp.tag}", images=images, cards=cube.cards)
        return cube, residuals if self.save_residuals else None


class ExtractJoint(_ModelExtractor):
    """Fit all spectra, the shared noise patterns and a smooth background at once, with the PSFlets' full wings."""

    background_spacing_px: int | None = Field(
        32, ge=16, description="Knot spacing of the undispersed background; null fits none"
    )
    sloped_bins: bool = Field(True, description="Give the spectrum within each bin the slope of its neighbours")
    tolerance_sigma: float = Field(0.05, ge=1e-4, le=1, description="Stop at corrections this small against the errors")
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
        fit, masked = solve(ramp.ivar), 0
        for attempt in range(MAX_REFITS if self.outlier_sigma else 0):
            pixels = find_wild_pixels(ramp.rate, fit.residual, ramp.ivar)
            if not attempt:
                pixels = np.union1d(pixels, find_outliers(ramp.rate, fit.residual, ramp.ivar, self.outlier_sigma))
            if not pixels.size:
                break
            ramp, masked = _mask(ramp, pixels), masked + pixels.size
            fit = solve(ramp.ivar, start=fit)
        cards: Cards = {
            **fit_cards(background=self.background_spacing_px is not None, crosstalk=True),
            "JOINTFIT": (True, "All spectra fitted at once?"),
            "ITERS": (fit.iterations, "Iterations of the joint fit"),
            "CONVERGE": (bool(fit.converged), "Did it converge?"),
            **_outlier_cards(masked),
            "REDCHI2": (float(fit.reduced_chi2), "Reduced chi-squared on the detector"),
            **({} if shared is None else {"REDUCERN": (True, "Correlated read noise removed?")}),
            **judge_residual(ramp, calibration, fit.residual, ramp.ivar),
        }
        if not fit.converged:
            cards = {**cards, **doubt("converge", f"the joint fit had not converged after {fit.iterations} iterations")}
        excess = excess_variance(templates.x, templates.y, fit.residual, ramp.ivar)
        return self._products(ramp, calibration, fit, excess, cards)


class ExtractChi2(_ModelExtractor):
    """Fit the PSFlet templates to each microspectrum by itself, then refine for the light of its neighbours."""

    background: bool = Field(True, description="Fit an undispersed background under each microspectrum")
    refinements: int = Field(1, ge=0, le=20, description="Iterations that remove crosstalk")
    crosstalk_scale: float = Field(1.0, ge=0, le=1, description="The share of that correction to apply")

    def run(self, ramp: Ramp, calibration: Calibration) -> tuple[Cube, ImageFile | None]:
        cutouts = fit_in_cutouts(ramp, calibration, self.resolution, background=self.background)
        burnt = burnt_out(
            ramp.flags, ramp.ivar, cutouts.templates.x, cutouts.templates.y, saturated=Flag.SATURATED.value
        )
        # Fitted bin by bin, they would be wild, and their wings would spoil the neighbours.
        glare = cutouts.rough_light(burnt, ramp.rate) if burnt.any() else None
        rate = ramp.rate if glare is None else ramp.rate - glare
        fit = cutouts.fit(rate, refinements=self.refinements, crosstalk_scale=self.crosstalk_scale, skipped=burnt)
        pixels, ivar = find_outliers(ramp.rate, fit.residual, cutouts.ivar, self.outlier_sigma), cutouts.ivar
        if pixels.size:
            ramp, ivar = _mask(ramp, pixels), cutouts.leave_out(pixels, fit)
        if glare is not None:
            cutouts.add_error(glare, fit)
            fit.covariances.measured[burnt] = False
        cards = {
            **fit_cards(background=self.background, crosstalk=self.refinements > 0),
            **_outlier_cards(pixels.size),
            **judge_residual(ramp, calibration, fit.residual, ivar),
        }
        return self._products(ramp, calibration, fit, np.ones(len(fit.spectra), np.float32), cards)


def _mask(ramp: Ramp, pixels: Indices) -> Ramp:
    ivar, flags = ramp.ivar.copy(), ramp.flags.copy()
    ivar.flat[pixels] = 0
    flags.flat[pixels] |= np.uint8(Flag.BAD_PIXEL)
    return replace(ramp, ivar=ivar, flags=flags)


def _outlier_cards(count: int) -> Cards:
    return {"OUTLIERS": (count, "Pixels masked for their residuals")}
