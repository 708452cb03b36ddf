import numpy as np
import pytest
from charisdrp_highcontrast import locate_star, match_halo

from charisdrp import Flag, InputError

STARS = np.array([0.3 - 0.6j, 2.45 + 1.2j, -1.5 - 3.1j, 0.5 + 0.5j])
DRIFT = np.linspace(-0.3, 0.3, 4) * (1 - 0.5j)


def centres(cubes):
    return np.array([cube.extensions["STAR_XY"] @ [1, 1j] for cube in cubes]) - (30 + 30j)


@pytest.mark.parametrize("speckles", range(3))
def test_halo_is_matched_through_clouds_a_moving_companion_and_a_drift_with_wavelength(draw, speckles):
    reference = draw(speckles=speckles, spots=1000, companion=10 + 5j)
    for seed, (star, halo) in enumerate(zip(STARS, [2000, 600, 4000, 1500], strict=True), 1):
        cube = draw(
            star + DRIFT, speckles=speckles, halo=halo, sky=20, companion=(10 + 5j) * np.exp(0.1j * seed), seed=seed
        )
        shift = match_halo(cube.flux, cube.ivar, reference.flux, reference.ivar, cube.wavelengths_nm)
        assert np.abs(shift.xy - star - DRIFT).max() < 0.12


def test_frames_with_the_grid_off_are_centred_on_each_other(draw, contrast):
    cubes = contrast([draw(star, seed=seed) for seed, star in enumerate(STARS)])
    errors = centres(cubes) - STARS[:, None]
    assert np.abs(errors - errors[0]).max() < 0.1
    assert np.abs(errors).max() < cubes[0].cards["CENT_ERR"][0]
    assert {(cube.cards["CENTMETH"][0], cube.cards["CENTRMTH"][0]) for cube in cubes} == {("halo", "symmetry")}
    assert np.abs(cubes[1].flux - cubes[2].flux)[:, 15:45, 15:45].max() < 0.08 * cubes[1].flux.max()


def test_one_frame_with_spots_tells_the_others_where_the_star_is(draw, contrast, save):
    cubes = [draw(star, seed=seed, spots=1000 * (seed == 2)) for seed, star in enumerate(STARS)]
    made = contrast(cubes)
    assert np.abs(centres(made) - STARS[:, None]).max() < 0.15
    assert [cube.cards["CENTMETH"][0] for cube in made] == ["halo", "halo", "spots", "halo"]
    assert made[0].cards["CENT_REF"][0] == "F2_cube.fits"

    with_spots, without = save([cubes[2], cubes[1]], "R")
    for given in (
        {"find_star__reference": with_spots},
        {"find_star__reference": without, "find_star__x": 32.45, "find_star__y": 31.2},
    ):
        assert np.abs(centres(contrast(cubes[:1], **given)) - STARS[0]).max() < 0.15
    with pytest.raises(InputError, match=r"R1_cube.*give its centre"):
        contrast(cubes[:1], find_star__reference=without)


def test_an_unocculted_star_gives_its_own_centre_unless_it_is_saturated(draw, contrast):
    cube = draw(STARS[1] + DRIFT, core=1e5)
    (made,) = contrast([cube])
    assert made.cards["CENTMETH"][0] == "star"
    assert np.abs(centres([made]) - STARS[1] - DRIFT).max() < 0.05
    cube.flags[:, 31, 32] = Flag.SATURATED
    assert contrast([cube])[0].cards["CENTMETH"][0] == "halo"


@pytest.mark.parametrize("place", [14 + 9j, 24j])
def test_a_companion_brighter_than_the_halo_is_not_taken_for_the_star(draw, place):
    cube = draw(STARS[0], companion=place)
    star = locate_star(cube.flux, cube.ivar, cube.wavelengths_nm)
    assert star.method == "symmetry"
    assert np.abs(star.xy - STARS[0] - (30 + 30j)).max() < 0.5


def test_a_blank_frame_is_left_as_it_is_and_is_suspect(draw, contrast):
    blank = draw(halo=0, seed=1)
    made = contrast([draw(), blank])[1]
    assert [made.cards[keyword][0] for keyword in ("CENTMETH", "CENTRED", "VERDICT")] == ["none", False, "suspect"]
    np.testing.assert_array_equal(made.flux, blank.flux)


def test_two_beams_are_refused_by_name(draw, contrast):
    with pytest.raises(InputError, match=r"F1_cube.*polarimetry"):
        contrast([draw(), draw(X_CHAWOL="IN")])
