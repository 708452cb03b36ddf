import numpy as np
import pytest

from charisdrp.algorithms.characterization.lattice import fit_lattice
from charisdrp.algorithms.optics.grid import LensletGrid
from charisdrp.errors import CharisdrpError

CENTRE_PX = np.array([300.0, 300.0])


class Hexagonal(LensletGrid):
    def coordinates(self):
        u, v = super().coordinates()
        return u + 0.5 * (v % 2 == 0), v * np.sqrt(3) / 2


@pytest.mark.parametrize("grid", [LensletGrid((61, 61)), Hexagonal((61, 61))])
@pytest.mark.parametrize(("pitch_px", "degrees"), [(15.0, 27), (11.0, -10), (19.0, 0)])
def test_any_lattice_is_found_despite_gaps_strays_and_distortion(grid, pitch_px, degrees):
    random = np.random.default_rng(0)
    cosine, sine = pitch_px * np.cos(np.radians(degrees)), pitch_px * np.sin(np.radians(degrees))
    axes = np.array([(-cosine, -sine), (-sine, cosine)])
    offsets = np.column_stack([axis.ravel() for axis in grid.coordinates()]) @ axes.T
    true = CENTRE_PX + offsets + 4 * (offsets[:, ::-1] / 300) ** 3
    true = true[(np.abs(true - CENTRE_PX) < 220).all(axis=1) & (random.random(len(true)) > 0.05)]
    spots = np.vstack([true + random.normal(0, 0.02, true.shape), random.uniform(80, 520, (30, 2)), CENTRE_PX + 3])
    lattice = fit_lattice(spots, grid, CENTRE_PX)
    mapped = lattice.positions(np.column_stack([axis.ravel() for axis in grid.coordinates()]))
    assert np.linalg.norm(mapped - true[:, None], axis=2).min(axis=1).max() < 0.03
    assert lattice.axes_px == pytest.approx(axes, abs=0.02)


def test_scattered_peaks_are_no_lattice():
    with pytest.raises(CharisdrpError, match="lattice"):
        fit_lattice(np.random.default_rng(0).uniform(0, 600, (1000, 2)), LensletGrid((61, 61)), CENTRE_PX)
