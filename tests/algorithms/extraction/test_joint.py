"""The joint fit against a dense solution of its whole design matrix: docs/method.md, equations (8) to (13)."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline

from charisdrp.algorithms.extraction.joint import fit_jointly
from charisdrp.algorithms.extraction.nuisances import Patterns
from charisdrp.algorithms.optics.templates import Templates

ROWS, COLUMNS, CHANNELS, KNOT_SPACING_PX = 44, 128, 16, 32


def splines(size):
    knots = np.arange(-3, (size - 1) // KNOT_SPACING_PX + 5)
    return BSpline.design_matrix((np.arange(size) + 0.5) / KNOT_SPACING_PX, knots, 3).toarray()


@pytest.mark.parametrize("nuisances", [False, True], ids=["spectra alone", "with patterns and background"])
def test_flux_and_covariance_match_a_dense_solution(calibration, nuisances):
    random = np.random.default_rng(0)
    table = replace(calibration.reference.spot_table(None, sloped=True), detector_shape=(ROWS, COLUMNS))
    x, y = (
        axis[:17] - axis[:17].mean(axis=1, keepdims=True)
        for axis in calibration.positions(calibration.wavelengths_nm())
    )
    templates = Templates(table, x + np.c_[8 + 6.9 * np.arange(17)], y + ROWS / 2 + random.uniform(-2, 2, (17, 1)))
    lenslets, bins = x.shape
    columns = [np.array([templates.render(unit.reshape(x.shape)).ravel() for unit in np.eye(x.size)], float).T]
    prior = [np.zeros(x.size)]
    truth = [random.uniform(50, 500, x.size)]
    patterns = None
    if nuisances:
        flat = random.uniform(0.9, 1.1, (ROWS, COLUMNS)).astype(np.float32)
        patterns = Patterns(random.uniform(0.7, 1.3, CHANNELS), (3.0, 1.0), flat)
        width = COLUMNS // CHANNELS
        row, column = np.indices((ROWS, COLUMNS)).reshape(2, -1)
        seen = np.zeros((ROWS * COLUMNS, ROWS * 2 * width))
        seen[row * COLUMNS + column, row * 2 * width + column % (2 * width)] = (
            patterns.couplings[column // width] / flat.ravel()
        )
        rms = np.tile(np.repeat(patterns.rms, width), ROWS)
        background = np.kron(splines(ROWS), splines(COLUMNS))
        columns += [seen, background]
        prior += [rms**-2, np.zeros(background.shape[1])]
        truth += [random.normal(0, rms), random.uniform(0, 5, background.shape[1])]
    design = np.hstack(columns)
    ivar = random.uniform(0.5, 2, len(design)) * (random.random(len(design)) > 0.01)
    rate = design @ np.concatenate(truth) + random.normal(size=len(design)) / np.sqrt(ivar + 1e-3 * (ivar == 0))

    covariance = np.linalg.inv((design.T * ivar) @ design + np.diag(np.concatenate(prior)))
    flux = (covariance @ (design.T @ (ivar * rate)))[: x.size].reshape(x.shape)
    blocks = np.einsum("lalb->lab", covariance[: x.size, : x.size].reshape(lenslets, bins, lenslets, bins))
    sigma = np.sqrt(np.einsum("lbb->lb", blocks))

    fit = fit_jointly(
        templates,
        *(image.reshape(ROWS, COLUMNS).astype(np.float32) for image in (rate, ivar)),
        patterns=patterns,
        knot_spacing_px=KNOT_SPACING_PX if nuisances else None,
        tolerance_sigma=1e-4,
        max_iterations=300,
    )
    assert fit.converged
    np.testing.assert_allclose((fit.spectra - flux) / sigma, 0, atol=0.01)
    # Equation (13) leaves out the neighbours and the background, and takes the patterns pixel by pixel.
    error = (fit.covariances.matrices - blocks) / sigma[:, None] / sigma[..., None]
    np.testing.assert_allclose(error, 0, atol=0.08 if nuisances else 0.005)
    assert np.einsum("lbb->lb", error).mean() == pytest.approx(0, abs=0.02)
