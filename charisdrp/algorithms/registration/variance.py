"""Between variance and inverse variance, where 0 stands for a value that is masked."""

import numpy as np

from ...native.arrays import Float32, Mask


def reciprocal(values: Float32, usable: Mask) -> Float32:
    """1 / `values` where they are `usable` and positive, and 0 elsewhere."""
    return np.divide(1, values, out=np.zeros_like(values), where=usable & (values >= np.finfo(np.float32).tiny))


def masked_covariance(covariance: Float32, usable: Mask) -> Float32:
    """(rows, columns, slices, slices) with 0 for each value that is not `usable` in (slices, rows, columns)."""
    usable = usable.transpose(1, 2, 0)
    return covariance * (usable[..., :, None] & usable[..., None, :])
