"""Each lenslet's spectral covariance, from its normal matrix N_l: docs/method.md, equations (3) and (13)."""

from dataclasses import dataclass

import numpy as np

from ...native import load_kernel
from ...native.arrays import Float32, Mask
from ...native.threads import map_blocks

LENSLETS_PER_BLOCK = 1024
RIDGE = 3e-6  # of the diagonal; just above the rounding error of its float32 sums

_kernel = load_kernel("charisdrp.algorithms.extraction._matrices")


@dataclass(frozen=True, eq=False)
class Covariances:
    matrices: Float32
    """(lenslets, terms, terms)."""
    measured: Mask
    """(lenslets, terms): false where no pixel with any weight sees the term."""

    @classmethod
    def from_normal(cls, normal: Float32) -> "Covariances":
        """Invert `normal` in place. A slight ridge keeps terms that masked pixels leave open finite."""
        diagonal = np.einsum("lbb->lb", normal).astype(float)
        measured = diagonal > 1e-25
        ridges = np.where(measured, RIDGE * diagonal, 1)
        map_blocks(lambda a, b: _kernel.invert(normal[a:b], ridges[a:b]), len(normal), LENSLETS_PER_BLOCK)
        return cls(normal, measured)

    @property
    def ivar(self) -> Float32:
        return np.where(self.measured, 1 / np.einsum("lbb->lb", self.matrices), np.float32(0))

    def times(self, vectors: Float32) -> Float32:
        """Each matrix times its row of `vectors`."""
        out = np.empty_like(vectors)
        map_blocks(
            lambda a, b: _kernel.multiply(self.matrices[a:b], vectors[a:b], out[a:b]), len(out), LENSLETS_PER_BLOCK
        )
        return out
