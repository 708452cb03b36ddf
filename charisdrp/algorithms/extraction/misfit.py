"""How much of a frame the model does not fit: docs/verdict.md."""

import numpy as np

from ...native.arrays import Float32

BLOCK_PX = 32
ROW_STRIDE = 4
NOISE_SIGMAS = 3.0
MODEL_TOLERANCE = 0.2  # of the light; real PSFlets are up to 0.08 off
MAX_MISSED_SHARE = 0.1  # of a block's pixels; hot pixels and cosmic rays are far fewer
MIN_USED_SHARE = 0.8  # a block with fewer is saturated, or dead


def misfit_share(rate: Float32, residual: Float32, ivar: Float32) -> float:
    """The share of the image's blocks in which the fit misses many pixels by more than noise and PSFlets explain.

    The tolerance grows with the light, so the answer does not depend on the star's brightness. The residual may still
    hold a smooth background.
    """
    rate, residual, ivar = (_blocks(image) for image in (rate, residual, ivar))
    used, light = ivar > 0, np.abs(rate - residual)
    light += light.mean(axis=1, keepdims=True)  # between the spectra, the errors are those of their wings
    miss = np.abs(residual - np.median(residual[:, ::3], axis=1, keepdims=True)) - np.float32(MODEL_TOLERANCE) * light
    missed = (miss * np.sqrt(ivar) > NOISE_SIGMAS).mean(axis=1) > MAX_MISSED_SHARE
    judged = used.mean(axis=1) > MIN_USED_SHARE
    return float(missed[judged].mean()) if judged.any() else 0.0


def _blocks(image: Float32) -> Float32:
    """(blocks, pixels), from every few rows."""
    down, across = len(image) // BLOCK_PX, image.shape[1] // BLOCK_PX
    sampled = image[: down * BLOCK_PX : ROW_STRIDE, : across * BLOCK_PX]
    rows = BLOCK_PX // ROW_STRIDE
    return sampled.reshape(down, rows, across, BLOCK_PX).swapaxes(1, 2).reshape(down * across, rows * BLOCK_PX)
