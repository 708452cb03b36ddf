from dataclasses import replace

import numpy as np
import pytest
from charisdrp_highcontrast import combine_sky, subtract_sky

from charisdrp import CharisdrpError

LEVELS = np.array([0, 0, 30, 300])[:, None, None]  # as in Broadband, only the red slices glow
GLOW = LEVELS * (1 + 0.2 * np.sin(np.arange(61) / 3))


@pytest.mark.parametrize("count", [2, 5])
def test_combination_has_honest_errors_despite_changing_levels_and_a_stray_source(draw, count):
    factors = np.linspace(0.8, 1.2, count)
    skies = [draw(halo=0, sky=factor * GLOW, seed=seed) for seed, factor in enumerate(factors)]
    skies[0].flux[:, 20:24, 20:24] += 500
    skies[1].ivar[:, 40, 40] = 0
    sky = combine_sky(skies)
    pulls = ((sky.flux - GLOW) * np.sqrt(sky.ivar))[sky.ivar > 0]
    assert pulls.std() == pytest.approx(1, abs=0.06)
    assert np.abs(pulls).max() < 5
    assert (sky.ivar[0, 30, 30], sky.ivar[0, 40, 40]) == pytest.approx((count, count - 1), rel=0.1)


@pytest.mark.parametrize("factor", [0.6, 1.0, 1.5])
def test_sky_is_scaled_to_the_frame_and_not_to_its_halo(draw, factor):
    sky = combine_sky([draw(halo=0, sky=GLOW, seed=seed) for seed in (1, 2, 3)])
    star, result = draw(), subtract_sky(draw(sky=factor * GLOW), sky)
    np.testing.assert_allclose(result.extensions["SKY_SCALE"], [1, 1, factor, factor], atol=0.07)
    assert result.extensions["SKY_SCALE"][3] == pytest.approx(factor, abs=0.01)
    np.testing.assert_allclose(1 / result.ivar[3, 30, 30], 1 + factor**2 / 3, rtol=0.03)
    assert np.abs(result.flux - star.flux).max() < 7


def test_covariance_and_masks_carry_over(draw):
    cube = replace(draw(), covariance=np.tile(np.eye(4, dtype=np.float32), (61, 61, 1, 1)))
    sky = draw(halo=0, seed=1)
    sky.ivar[1, 30, 30] = 0
    result = subtract_sky(cube, sky)
    np.testing.assert_allclose(result.ivar[:, 30, 30], [0.5, 0, 0.5, 0.5], atol=0.03)
    np.testing.assert_allclose(result.covariance[30, 30], np.diag([2, 0, 2, 2]), atol=0.1)
    with pytest.raises(CharisdrpError, match="another mode"):
        subtract_sky(cube, draw(FILTNAME="H"))


def test_recipe_takes_the_sky_of_the_mode_and_gives_no_product_for_it(draw, contrast, caplog):
    sky = {"halo": 0, "sky": GLOW, "FRAMETYP": "sky"}
    star = draw(spots=1000, sky=GLOW)
    (cube,) = contrast(
        [draw(**sky, seed=1), star, draw(**sky, seed=2), draw(**sky, FILTNAME="H"), draw(FRAMETYP="lamp")]
    )
    assert (cube.frame.name, cube.cards["SKYCOUNT"][0]) == ("F1", 2)
    assert abs(np.median(cube.flux[3, 30, 3:10]) * cube.extensions["STAR_PEAK"][3]) < 30
    assert "sky stays in" not in caplog.text
    (cube,) = contrast([star])
    assert cube.cards["SKYCOUNT"][0] == 0
    assert "the sky stays in" in caplog.text
