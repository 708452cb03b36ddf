"""The light and dark current that a frame has without a target."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.fits_file import open_fits
from ..native.arrays import Float32, Float64


@dataclass(frozen=True, kw_only=True, eq=False)
class Background:
    """The combined darks, in counts per read, before the pixel flat."""

    rate: Float32
    ivar: Float32
    mode_name: str
    """A background holds for its own mode only: ND cannot use Broadband's."""
    shared_rms: Float64 | None = None
    """By channel: the part of the noise in `ivar` that is a pattern shared with the other channels of its parity."""


def read_background(path: Path, shape: tuple[int, ...], mode_name: str, *, by_charis_dep: bool = False) -> Background:
    """From the first two images of the detector's shape in a file: a count rate and its inverse variance."""
    with open_fits(path) as hdus:
        images = [np.array(hdu.data, np.float32) for hdu in hdus if hdu.is_image and hdu.shape == shape][:2]
        flat = np.array(hdus["PIXELFLAT"].data, np.float32) if "PIXELFLAT" in hdus else np.float32(1)
    if len(images) < 2:
        raise InputError(path, f"lacks a count rate and its inverse variance of the detector's shape {shape}")
    rate, ivar = images[0] * flat, images[1] / flat**2  # a ramp may have been saved after the pixel flat
    # Up to 2.0.1, charis-dep stored the variance instead. Masked pixels tell: infinite then, and 0 since.
    if np.isinf(ivar).any() or (by_charis_dep and ivar.all()):
        ivar = np.divide(1, ivar, out=np.zeros_like(ivar), where=ivar >= np.finfo(np.float32).tiny)
    unusable = ~(np.isfinite(rate) & (ivar > 0))
    rate[unusable] = ivar[unusable] = 0
    return Background(rate=rate, ivar=ivar, mode_name=mode_name)
