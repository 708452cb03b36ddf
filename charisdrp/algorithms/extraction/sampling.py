"""Which lenslets to measure an exposure's shift on."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from .offsets import nearest_pixels

# Strips of the detector's full height cut few spectra.
STRIPS = np.array([0.04, 0.27, 0.5, 0.73, 0.96])
STRIP_WIDTH_PX = 32
TILE_PX = np.array([96, 192])
WING_REACH_PX = 8
SPOT_STRIDE = 3
MIN_STAR_CONTRAST = 2.0
MAX_LOST_SHARE = 0.3  # of a lenslet's spots; a cluster of bad pixels takes fewer
CELL_PX = np.array([16, 32])  # a lenslet's light stays within the cells that touch its own


@dataclass(frozen=True, eq=False)
class Sample:
    """Masks are (2, lenslets): the lenslets to measure, and those that must be modelled for it."""

    centres: Float64
    """(2, lenslets): x and y of each spectrum's middle."""
    tile: Mask
    """The best-lit piece of the detector that is clear of saturation."""
    tile_centre_px: Float64
    strips: Mask
    starlit: bool
    """Whether the tile stands out from the field, as under a star and not under the sky or a lamp."""


def choose_sample(x: Float64, y: Float64, rate: Float32, ivar: Float32) -> Sample:
    """For the spots at (x, y), each (lenslets, bins).

    A lenslet that has lost its core is left out with its neighbours: its fitted wings are wild, and fall on them.
    """
    centres = np.array([x.mean(axis=1), y.mean(axis=1)])
    pixels = np.ravel_multi_index(nearest_pixels(x[:, ::SPOT_STRIDE], y[:, ::SPOT_STRIDE], rate.shape), rate.shape)
    # Lenslets last, since NumPy is slow along short rows.
    values, weights = (np.ascontiguousarray(image.take(pixels).T) for image in (rate, ivar))
    lost = (weights == 0).mean(axis=0) > MAX_LOST_SHARE
    sound = ~_near(centres, lost)
    # On this scale, one hot pixel or one star cannot dominate.
    brightness = np.log1p((values**2 * weights).mean(axis=0))
    middle = _best_tile(centres, np.where(sound, brightness, -brightness[sound].max(initial=0)))

    margin_px = np.array([WING_REACH_PX, np.abs(y[:, -1] - y[:, 0]).max() + WING_REACH_PX])
    outside_tile_px = np.abs(centres - np.c_[middle]) - np.c_[TILE_PX] / 2
    outside_strips_px = np.abs(centres[0] - np.c_[STRIPS] * rate.shape[1]).min(axis=0) - STRIP_WIDTH_PX / 2
    tile = [(outside_tile_px <= 0).all(axis=0) & sound, (outside_tile_px <= np.c_[margin_px]).all(axis=0) & ~lost]
    strips = [(outside_strips_px <= 0) & sound, (outside_strips_px <= margin_px[0]) & ~lost]
    light = np.abs(values).mean(axis=0)
    starlit = tile[0].any() and np.quantile(light[tile[0]], 0.8) > MIN_STAR_CONTRAST * np.quantile(light, 0.8)
    return Sample(centres, np.array(tile), middle, np.array(strips), bool(starlit))


def _near(centres: Float64, chosen: Mask) -> Mask:
    """The lenslets in the cells of the `chosen` ones, and in the cells that touch those."""
    columns, rows = (centres / CELL_PX[:, None]).astype(int).clip(0) + 1
    taken = np.zeros((rows.max() + 2, columns.max() + 2), bool)
    for down, right in np.ndindex(3, 3):
        taken[rows[chosen] + down - 1, columns[chosen] + right - 1] = True
    return taken[rows, columns]


def _best_tile(centres: Float64, merit: Float64) -> Float64:
    """The middle, in x and y, of the tile whose lenslets have the most merit."""
    cells = (2 * centres / TILE_PX[:, None]).astype(int).clip(0)
    score = np.zeros(np.maximum(cells.max(axis=1) + 1, 2))
    np.add.at(score, tuple(cells), merit)
    tiles = score[1:, 1:] + score[1:, :-1] + score[:-1, 1:] + score[:-1, :-1]
    return (np.array(np.unravel_index(np.argmax(tiles), tiles.shape)) + 1) * TILE_PX / 2
