"""What no product may have: arrays that do not go together, values that are not finite, or negative weights."""

from typing import Any

import numpy as np

from .calibration import Calibration
from .cube import Cube
from .ramp import Ramp


def fault(product: object) -> str | None:
    """The first fault, in words that follow "a Cube"; None if there is none, or if the type is a plugin's own."""
    if isinstance(product, Ramp):
        shape = product.frame.instrument.detector.shape
        return _first_fault({name: (getattr(product, name), shape) for name in ("rate", "ivar", "flags")})
    if isinstance(product, Cube):
        if np.ndim(product.flux) != 3 or not np.size(product.flux):
            return f"whose flux has the shape {np.shape(product.flux)}, not (slices, rows, columns)"
        slices, rows, columns = np.shape(product.flux)
        arrays: dict[str, tuple[Any, tuple[int, ...]]] = {
            **{name: (getattr(product, name), (slices, rows, columns)) for name in ("flux", "ivar", "flags")},
            "wavelengths_nm": (product.wavelengths_nm, (slices,)),
        }
        if product.covariance is not None:
            arrays["covariance"] = product.covariance, (rows, columns, slices, slices)
        return _first_fault(arrays)
    if isinstance(product, Calibration):
        return _first_fault({"alignment": (product.alignment, (2, 3))})
    return None


def _first_fault(arrays: dict[str, tuple[Any, tuple[int, ...]]]) -> str | None:
    for name, (array, shape) in arrays.items():
        if np.shape(array) != tuple(shape):
            return f"whose {name} has the shape {np.shape(array)}, not {shape}"
        least, greatest = np.min(array), np.max(array)  # either is NaN if any value is
        if not (np.isfinite(least) and np.isfinite(greatest)):
            return f"whose {name} is NaN or infinite in {np.count_nonzero(~np.isfinite(array))} places"
        if name == "ivar" and least < 0:
            return f"whose ivar is negative in {np.count_nonzero(np.less(array, 0))} places"
    return None
