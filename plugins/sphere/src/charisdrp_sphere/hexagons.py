"""The hexagonal lattice of lenslets, and how it overlaps a square grid."""

import math

import numpy as np
from numpy.typing import NDArray

from charisdrp import LensletGrid

Floats = NDArray[np.float64]

ROOT_3 = math.sqrt(3)
HEXAGON_AREA = ROOT_3 / 2
PIXEL_PITCHES = 1 / ROOT_3
"""The side of a resampled pixel, which is that of a hexagon, in lenslet pitches."""
PIXEL_ARCSEC = 0.00746


class HexagonalGrid(LensletGrid):
    """Even rows are shifted by half a pitch, and u falls along a row, as in ESO's cubes."""

    def coordinates(self) -> tuple[Floats, Floats]:
        u, v = super().coordinates()
        u[::2] += 0.5
        return u[:, ::-1], v * ROOT_3 / 2

    def outline(self) -> Floats:
        angles = np.radians(np.arange(30, 360, 60))
        return np.column_stack([np.cos(angles), np.sin(angles)]) / ROOT_3


def overlaps(x: Floats, y: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """The 3 x 3 pixels that cover each hexagon at (x, y) pitches, where pixel (0, 0) is centred on the origin.

    Gives their rows (hexagons, 3, 1), their columns (hexagons, 1, 3), and the share of the hexagon in each.
    """
    columns = np.floor((x - 0.5) / PIXEL_PITCHES + 0.5).astype(np.intp)[:, None, None] + np.arange(4)
    rows = np.floor((y - 1 / ROOT_3) / PIXEL_PITCHES + 0.5).astype(np.intp)[:, None, None] + np.arange(4)[:, None]
    to_corners = _area_to(
        (columns - 0.5) * PIXEL_PITCHES - x[:, None, None], (rows - 0.5) * PIXEL_PITCHES - y[:, None, None]
    )
    return rows[:, :3], columns[..., :3], np.diff(np.diff(to_corners, axis=1), axis=2) / HEXAGON_AREA


def _area_to(x: Floats, y: Floats) -> Floats:
    """The signed area of a hexagon within the rectangle from its centre to (x, y)."""
    width, height = np.minimum(np.abs(x), 0.5), np.abs(y)
    # The hexagon's edge, at a height of (1 - x) / sqrt(3), cuts the rectangle off from the knee on.
    knee = np.clip(1 - ROOT_3 * height, 0, width)
    return np.sign(x) * np.sign(y) * (height * knee + (width - knee) * (1 - (width + knee) / 2) / ROOT_3)
