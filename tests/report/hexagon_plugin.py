"""An instrument with hexagonal lenslets, whose columns run backwards."""

from dataclasses import replace

import numpy as np

from charisdrp import LensletGrid, hookimpl
from charisdrp.testing import MINI


class Hexagons(LensletGrid):
    def coordinates(self):
        u, v = super().coordinates()
        return -(u + v % 2 / 2), v * np.sqrt(3) / 2

    def outline(self):
        angles = np.radians(np.arange(30, 360, 60))
        return np.column_stack([np.cos(angles), np.sin(angles)]) / np.sqrt(3)


HEX = replace(MINI, name="HEX", instrume_pattern="^HEX$", grid=Hexagons((7, 9)))


@hookimpl
def charisdrp_instruments():
    return [HEX]
