import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from charisdrp.algorithms.optics.psflets import Psflets
from charisdrp.simulate.spots import SpotPainter

SHAPE = (23, 37)


def tents(position, nodes):
    """The weights of linear interpolation between `nodes`, along a last axis."""
    return np.maximum(0, 1 - np.abs(np.asarray(position)[..., None] - np.arange(nodes)))


def plain_spot(images, x, y):
    """Sample [centre + 9 dy, centre + 9 dx] for each pixel, bilinear between the centres of the regions."""
    regions_y, regions_x, side, _ = images.shape
    along_y = tents(np.clip(y * regions_y / SHAPE[0] - 0.5, 0, regions_y - 1), regions_y)
    along_x = tents(np.clip(x * regions_x / SHAPE[1] - 0.5, 0, regions_x - 1), regions_x)
    psflet = np.einsum("i,j,ijkl->kl", along_y, along_x, images)
    rows, columns = (
        tents(side // 2 + 9 * (np.arange(size) - at), side) for size, at in zip(SHAPE, (y, x), strict=True)
    )
    return rows @ psflet @ columns.T


@pytest.mark.parametrize(("regions", "side"), [((3, 2), 126), ((1, 1), 144), ((2, 2), 31)])
@given(x=st.floats(-20, 55), y=st.floats(-20, 40))
def test_spot_equals_plain_interpolation_even_off_the_edge(regions, side, x, y):
    images = np.zeros((2, *regions, side, side), np.float32)
    images[..., 1:-1, 1:-1] = np.random.default_rng(0).random((2, *regions, side - 2, side - 2), np.float32)
    image = np.zeros(SHAPE, np.float32)
    SpotPainter(Psflets(np.array([1000.0, 2000.0]), images)).paint(image, 1250, [x], [y], [3.0])
    np.testing.assert_allclose(image, 3 * plain_spot(0.75 * images[0] + 0.25 * images[1], x, y), atol=1e-5)


def test_spots_far_away_or_not_finite_draw_nothing():
    image = np.zeros(SHAPE, np.float32)
    painter = SpotPainter(Psflets(np.array([1000.0]), np.ones((1, 1, 1, 18, 18), np.float32)))
    painter.paint(image, 1000, [np.nan, 1e30, 5], [5, 5, -np.inf], np.ones(3))
    assert not image.any()
