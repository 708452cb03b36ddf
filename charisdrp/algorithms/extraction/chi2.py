"""The chi-squared extraction of Brandt et al. 2017, section 5.2: each lenslet fitted by itself, in a cutout."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32, Indices, Int32, Mask
from ..optics.templates import Templates, select_lenslets
from .matrices import Covariances

CUTOUT_MARGIN_PX = 3
MAX_ERROR = 1e15  # its square still fits a float32


@dataclass(frozen=True, eq=False)
class SpectraFit:
    spectra: Float32
    """(lenslets, bins)."""
    covariances: Covariances
    residual: Float32
    """The image less all that was fitted across it."""


class CutoutFit:
    """Weighted least squares in a rectangle 7 pixels wide about each microspectrum."""

    def __init__(self, templates: Templates, ivar: Float32, *, background: bool, channel_width_px: int) -> None:
        """With `background`, each cutout has a constant of its own, or two where it straddles readout channels."""
        self.templates, self.ivar, self.background = templates, ivar, background
        self.channel_width_px = channel_width_px
        self.cutouts = _cutouts(templates, channel_width_px)
        normal = templates.normal_matrices(ivar, cutouts=self.cutouts, background=background)
        self.covariances = Covariances.from_normal(normal)

    def select(self, lenslets: Indices) -> "CutoutFit":
        """The fit of some lenslets, without drawing or inverting anything again."""
        some = copy(self)
        some.templates, some.cutouts = select_lenslets(self.templates, lenslets), self.cutouts[lenslets]
        some.covariances = Covariances(self.covariances.matrices[lenslets], self.covariances.measured[lenslets])
        return some

    def project(self, image: Float32) -> Float32:
        """(lenslets, terms): the weighted dot product of each term with an image, or with patches."""
        return self.templates.project(image, weights=self.ivar, cutouts=self.cutouts, background=self.background)

    def solve(self, image: Float32) -> Float32:
        """The spectra that fit `image` best, blind to crosstalk."""
        return self.covariances.times(self.project(image))[:, : self.templates.x.shape[1]]

    def residual(self, image: Float32, spectra: Float32) -> Float32:
        return self.templates.render(-spectra, onto=image.copy())

    def background_image(self, residual: Float32) -> Float32:
        """The constants that fit `residual`, each spread over its cutout; their mean where cutouts overlap."""
        levels = self.covariances.times(self.project(residual))[:, self.templates.x.shape[1] :]
        x0, y0 = self.templates.origins.T
        left, right, top, bottom, split = self.cutouts.T
        total, count = np.zeros((2, *residual.shape), np.float32)
        for side, (start, stop) in enumerate([(left, np.minimum(split, right)), (split, right)]):
            boxes = np.column_stack([top + y0, bottom + y0, start + x0, stop + x0]).clip(0)
            for (y, y_end, x, x_end), level in zip(
                boxes[start < stop].tolist(), levels[start < stop, side], strict=True
            ):
                total[y:y_end, x:x_end] += level
                count[y:y_end, x:x_end] += 1
        return total / np.maximum(count, 1)

    def fit(
        self, rate: Float32, *, refinements: int, crosstalk_scale: float = 1.0, skipped: Mask | None = None
    ) -> SpectraFit:
        """Each refinement fits what is left after all spectra, wings and all, are subtracted. `skipped` ones stay 0."""
        fitted = True if skipped is None else ~skipped[:, None]
        spectra = self.solve(rate) * fitted
        residual, correction = self.residual(rate, spectra), np.zeros_like(spectra)
        for remaining in reversed(range(refinements)):
            step = self.solve(residual) * fitted
            if not remaining:
                step = np.float32(crosstalk_scale) * (correction + step) - correction
            self.templates.render(-step, onto=residual)
            correction += step
        bins = spectra.shape[1]
        marginal = Covariances(self.covariances.matrices[:, :bins, :bins], self.covariances.measured[:, :bins])
        return SpectraFit(spectra + correction, marginal, residual)

    def leave_out(self, pixels: Indices, fit: SpectraFit) -> Float32:
        """Change `fit` in place to one without some pixels, given as flat indices, and return the weights left.

        Only the lenslets whose cutouts hold them are fitted again.
        """
        ivar, lenslets = self.ivar.copy(), self._lenslets_at(pixels)
        ivar.flat[pixels] = 0
        before, bins = self.select(lenslets), fit.spectra.shape[1]
        templates = before.templates
        after = CutoutFit(templates, ivar, background=self.background, channel_width_px=self.channel_width_px)
        step = after.solve(fit.residual) - before.solve(fit.residual)
        templates.render(-step, onto=fit.residual)
        fit.spectra[lenslets] += step
        fit.covariances.matrices[lenslets] = after.covariances.matrices[:, :bins, :bins]
        fit.covariances.measured[lenslets] = after.covariances.measured[:, :bins]
        return ivar

    def rough_light(self, lenslets: Mask, rate: Float32) -> Float32:
        """The image of some lenslets, each as the flat spectrum that matches the light in its cutout."""
        flat = np.broadcast_to(lenslets[:, None], self.templates.x.shape).astype(np.float32)
        light, unit = (
            self.project(image)[:, : flat.shape[1]].sum(axis=1) for image in (rate, self.templates.render(flat))
        )
        levels = np.divide(light, unit, out=np.zeros_like(light), where=lenslets & (unit > 0))
        return self.templates.render(flat * levels[:, None].clip(0))

    def add_error(self, image: Float32, fit: SpectraFit) -> None:
        """Add to the variances of `fit`, in place, the square of what `image` would add to its spectra."""
        variances = np.einsum("lbb->lb", fit.covariances.matrices)
        variances += np.minimum(np.abs(self.solve(image)), MAX_ERROR) ** 2

    def _lenslets_at(self, pixels: Indices) -> Indices:
        height, width = self.ivar.shape
        by_column = np.sort(pixels % width * height + pixels // width)
        x0, y0 = self.templates.origins.T.astype(np.intp)
        starts = (self.cutouts[:, 0] + x0 + np.c_[: 2 * CUTOUT_MARGIN_PX + 1]) * height
        top, bottom = (np.searchsorted(by_column, starts + (rows + y0).clip(0, height)) for rows in self.cutouts.T[2:4])
        return np.flatnonzero((bottom > top).any(axis=0))


def _cutouts(templates: Templates, channel_width_px: int) -> Int32:
    x0, y0 = templates.origins.T
    centre = np.rint(templates.x.mean(axis=1))
    left, right = centre - CUTOUT_MARGIN_PX, centre + CUTOUT_MARGIN_PX + 1
    top = np.rint(templates.y.min(axis=1)) - CUTOUT_MARGIN_PX
    bottom = np.rint(templates.y.max(axis=1)) + CUTOUT_MARGIN_PX + 1
    split = (left // channel_width_px + 1) * channel_width_px
    return np.column_stack([left - x0, right - x0, top - y0, bottom - y0, split - x0]).astype(np.int32)
