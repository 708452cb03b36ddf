"""The slices of one beam with their noise, and their values between the lenslets."""

from typing import NamedTuple

import numpy as np

MAX_MASKED_WEIGHT = 0.15
"""The share of an interpolated value that may come from masked lenslets, each filled in from its neighbours."""
UNFILLED_COST = 100
"""How much more a masked lenslet counts toward that share if it has no measured neighbour."""
REACH_LENSLETS = 2


class Images(NamedTuple):
    """Arrays of one shape, slices first. Where `variance` is 0, a value is masked and all three are 0."""

    flux: np.ndarray
    variance: np.ndarray
    """Of the frame's own noise."""
    shared_variance: np.ndarray
    """Of the sky and the flat, which is the same in all frames and so cancels in their differences."""

    @property
    def ivar(self) -> np.ndarray:
        return ratio(1, self.variance, self.variance > 0)

    def scaled(self, factors: np.ndarray) -> "Images":
        """Each slice times its factor."""
        factors = factors.astype(np.float32).reshape(-1, *[1] * (self.flux.ndim - 1))
        return Images(self.flux * factors, self.variance * factors**2, self.shared_variance * factors**2)

    def plus(self, other: "Images") -> "Images":
        """The sum, where both are measured."""
        return Images(*np.add(self, other) * ((self.variance > 0) & (other.variance > 0)))

    def common_sums(self, other: "Images") -> np.ndarray:
        """(3, slices), over the lenslets that both have: the flux of each, and the variance of the two together."""
        common = (self.variance > 0) & (other.variance > 0)
        return np.sum([self.flux, other.flux, self.variance + other.variance], axis=(2, 3), where=common, dtype=float)

    def mended(self) -> "Images":
        """With each lone masked lenslet filled in. Larger holes, such as a saturated core, stay."""
        inside = slice(REACH_LENSLETS, -REACH_LENSLETS)
        return Images(*np.moveaxis(self._filled(min_neighbours=3)[:, inside, inside, :3], -1, 0))

    def at(self, places: np.ndarray) -> "Images":
        """The values of (slices, rows, columns) at (slices, points) places x + iy, by cubic convolution (Keys 1981).

        Lenslets are taken as independent. The values of neighbouring places are not, and no array records that.
        """
        planes = self._filled(min_neighbours=1)
        slices, rows, columns, _ = planes.shape
        x = (places.real + REACH_LENSLETS).clip(1, columns - 3)
        y = (places.imag + REACH_LENSLETS).clip(1, rows - 3)
        left, top = x.astype(int), y.astype(int)
        corner = (np.arange(slices)[:, None] * rows + top - 1) * columns + left - 1
        across, values, total = _weights(x - left), planes.reshape(-1, 4), np.zeros((*places.shape, 4), np.float32)
        for row, down in enumerate(_weights(y - top)):
            total += down * sum(across[step] * values.take(corner + row * columns + step, axis=0) for step in range(4))
        return Images(*np.moveaxis(total[..., :3], -1, 0) * (total[..., 3] <= MAX_MASKED_WEIGHT))

    def _filled(self, min_neighbours: int) -> np.ndarray:
        """(slices, rows, columns, 4), with a masked border: the three arrays, and what it costs to use each value."""
        border = (REACH_LENSLETS, REACH_LENSLETS)
        planes = np.pad(np.stack([*self, self.variance > 0], axis=-1), ((0, 0), border, border, (0, 0)))
        measured = planes[..., 3] > 0
        neighbours = sum(np.roll(measured, step, axis).view(np.int8) for step in (-1, 1) for axis in (1, 2))
        k, y, x = np.nonzero(~measured & (neighbours >= min_neighbours))
        around = planes[k, y - 1, x] + planes[k, y + 1, x] + planes[k, y, x - 1] + planes[k, y, x + 1]
        planes[..., 3] = ~measured * np.float32(UNFILLED_COST)
        planes[k, y, x] = around / around[:, 3:]
        return planes


def _weights(fraction: np.ndarray) -> np.ndarray:
    """(4, ..., 4): for each of four lenslets, its weight in the flux, in the two variances and in the cost."""
    t = fraction.astype(np.float32)
    s = 1 - t
    weights = np.array([-t * s * s / 2, s + t * s * (1 - 1.5 * t), t + t * s * (1 - 1.5 * s), -s * t * t / 2])
    return np.stack([weights, weights**2, weights**2, abs(weights)], axis=-1)


def ratio(top: np.ndarray | float, bottom: np.ndarray, usable: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """`top` / `bottom` where `usable`."""
    out = np.full(np.broadcast(top, bottom, usable).shape, otherwise, np.result_type(top, bottom, np.float32))
    return np.divide(top, bottom, out=out, where=usable)
