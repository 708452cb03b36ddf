"""An approximate inverse of the joint fit's normal matrix: docs/method.md, "The preconditioner"."""

import numpy as np

from ...native.arrays import Float32, Float64
from ..optics.templates import Templates
from .matrices import Covariances
from .nuisances import Nuisances, Patterns

WEIGHT_STRIDE = 3  # of the rows that give the local weights
RIDGE = 1e-3  # of a Gram matrix's largest element; the outermost splines see few pixels
CELL_PX = 8  # a lenslet takes the background of the cell that holds its middle


class Preconditioner:
    """Spectra can mimic a background, and so can the patterns.

    Corrected each by itself, the three settle slowly, and meanwhile leave an offset that all spectra share.
    """

    def __init__(
        self,
        templates: Templates,
        covariances: Covariances,
        nuisances: Nuisances,
        ivar: Float32,
        patterns: Patterns | None,
    ) -> None:
        self._covariances = covariances
        down, across = nuisances.splines_y, nuisances.splines_x
        if not across.size:
            return
        # With even weights the splines' normal matrix is a Kronecker product; the local mean weight scales it.
        rows, sampled_down = ivar[::WEIGHT_STRIDE], down[::WEIGHT_STRIDE]
        by_knot_row = sampled_down.T @ rows
        weight = by_knot_row @ across / (np.outer(sampled_down.sum(axis=0), across.sum(axis=0)) + np.float32(1e-20))
        self._scale = np.where(weight > 0, np.maximum(weight, 1e-4 * weight.max() + 1e-30) ** -0.5, np.float32(0))
        self._inverse_y, self._inverse_x = (
            np.linalg.inv(_with_ridge(design.T.astype(float) @ design)).astype(np.float32) for design in (down, across)
        )

        column_ivar = by_knot_row.sum(axis=0, dtype=float) / len(rows)
        gram = _with_ridge((across.T * column_ivar) @ across)
        left = gram if patterns is None else gram - _taken_by_patterns(across, column_ivar, patterns)
        self._boost_x = (np.linalg.inv(left) - np.linalg.inv(gram)).astype(np.float32)

        self._mimic = covariances.times(templates.project(nuisances.effective_ivar))  # u: its fit to an even 1
        self._cells_y = down[CELL_PX // 2 :: CELL_PX]
        self._cells_x = (across[CELL_PX // 2 :: CELL_PX] @ np.linalg.solve(gram, left)).astype(np.float32)
        self._cells_shape = len(self._cells_y), len(self._cells_x)
        row, column = ((axis.mean(axis=1) // CELL_PX).astype(int) for axis in (templates.y, templates.x))
        self._cell = np.ravel_multi_index((row, column), self._cells_shape, mode="clip")

    def solve(self, on_spectra: Float32, on_knots: Float32) -> tuple[Float32, Float32]:
        """About the spectra (lenslets, bins) and the knots whose weighted projections these are."""
        spectra = self._covariances.times(on_spectra)
        if not on_knots.size:
            return spectra, on_knots
        mimicked = np.bincount(self._cell, np.vecdot(self._mimic, on_spectra), np.prod(self._cells_shape))
        rest = on_knots - self._cells_y.T @ mimicked.reshape(self._cells_shape).astype(np.float32) @ self._cells_x
        knots = self._scale * (self._inverse_y @ (self._scale * rest) @ self._inverse_x)
        knots += self._inverse_y @ rest @ self._boost_x
        spectra -= self._mimic * (self._cells_y @ knots @ self._cells_x.T).ravel()[self._cell, None]
        return spectra, knots


def _with_ridge(gram: Float64) -> Float64:
    return gram + (RIDGE * gram.max() + 1e-30) * np.eye(len(gram))


def _taken_by_patterns(across: Float32, column_ivar: Float64, patterns: Patterns) -> Float64:
    """B^T (W - W') B of equation (10), for one row with those weights."""
    channel_width = len(across) // len(patterns.couplings)
    couplings = np.repeat(patterns.couplings, channel_width).reshape(-1, 2 * channel_width)
    coupled = column_ivar.reshape(couplings.shape) * couplings
    variance = 1 / ((coupled * couplings).sum(axis=0) + np.repeat(1 / patterns.variances, channel_width))
    seen = np.einsum("pj,pjk->jk", coupled, across.reshape(*couplings.shape, -1))
    return (seen.T * variance) @ seen
