import numpy as np
import pytest
from astropy.time import Time

import charisdrp
from charisdrp import InputError

USUAL = {"side": 121, "spots": 1000}


def mjd(date):
    return Time(date).mjd


@pytest.mark.parametrize(
    ("date", "hz", "amplitude_um", "published", "error"),
    [
        ("2017-08-29T23:00", 1000, 0.05, 9.97e-4, 0.06),
        ("2017-08-30T01:00", 500, 0.025, 2.72e-3, 0.05),
        ("2021-12-31T23:00", None, 0.05, 2.72e-3, 0.05),
        ("2022-01-01T01:00", 1000, 0.05, 1.36e-3, "unavailable"),
        ("2022-05-20T23:00", 500, 0.05, 1.80e-3, "unavailable"),
        ("2022-05-21T01:00", 1000, 0.1, 1.25e-3, "unavailable"),
        ("2022-10-21T01:00", 500, 0.05, 2.56e-3, "unavailable"),
    ],
)
def test_scale_from_smeared_spots_by_date_amplitude_and_modulation(
    draw, contrast, date, hz, amplitude_um, published, error
):
    (cube,) = contrast([draw(0.4 - 0.3j, **USUAL, MJD=mjd(date), X_GRDMOD=hz, X_GRDAMP=amplitude_um)])
    np.testing.assert_allclose(
        cube.extensions["STAR_PEAK"], 1000 / (published * (amplitude_um / 0.025) ** 2), rtol=0.015
    )
    assert [cube.cards[keyword][0] for keyword in ("CON_SRC", "CON_SPOT", "CON_SYS")] == ["spots", published, error]


def test_modulation_of_an_older_cube_comes_from_its_raw_header(draw, contrast):
    cube = draw(spots=1000, MJD=mjd("2023-01-01"), X_GRDMOD=None)
    cube.raw_header["X_GRDMOD"] = 500
    assert contrast([cube])[0].cards["CON_SPOT"][0] == 2.56e-3


def test_flux_variance_and_psf_are_those_of_a_star_with_a_peak_of_one(draw, contrast):
    plain = draw(**USUAL, companion=30 + 10j)
    (cube,) = contrast([plain], calibrate_contrast__spot_contrast=1e-3, calibrate_contrast__relative_error=0.1)
    star = 1000 / 4e-3
    np.testing.assert_allclose(cube.flux[:, 70, 90], 6000 * (1550 / cube.wavelengths_nm) ** 2 / star, rtol=0.02)
    np.testing.assert_allclose(cube.ivar[:, 70, 90] ** -0.5, 1 / star, rtol=0.03)
    sigmas = 0.44 * cube.wavelengths_nm[:, None, None] * 1e-9 / 7.92 * 206265 / 0.01615
    y, x = np.indices((21, 21)) - 10
    np.testing.assert_allclose(cube.extensions["PSF"], np.exp(-(x**2 + y**2) / (2 * sigmas**2)), atol=0.015)
    assert (cube.unit, cube.cards["CON_SYS"][0]) == ("", 0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"MJD": mjd("2022-10-20T12:00"), "X_GRDMOD": 500}, "not known between"),
        ({"X_GRDAMP": None}, "no amplitude"),
        ({"arms": 11.2 * 1j ** np.arange(4) * np.exp(0.47j)}, "usual four"),
        ({"arms": np.array([16.4, -16.4]), "X_GRDST": "Ydiag"}, "usual four"),
        ({"spots": 0}, "no satellite spots"),
    ],
)
def test_where_no_scale_is_known_the_cube_stays_in_counts(draw, contrast, caplog, changes, cause):
    plain = draw(**{**USUAL, **changes})
    (cube,) = contrast([plain])
    assert (cube.cards["CON_SRC"][0], cube.unit) == ("none", "count")
    assert cube.flux.sum() == pytest.approx(plain.flux.sum(), rel=0.01)
    assert "stays in counts" in caplog.text
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("mode", "density", "factor"), [("ND", None, 10**3.258), ("Broadband", None, 1), ("ND", 2, 100)]
)
def test_scale_from_an_unocculted_frame(draw, contrast, save, mode, density, factor):
    (star,) = save([draw(1.5 - 0.4j, halo=0, core=5000, sky=50, FILTNAME=mode)], "S")
    (cube,) = contrast([draw()], calibrate_contrast__unocculted=star, calibrate_contrast__optical_density=density)
    np.testing.assert_allclose(
        cube.extensions["STAR_PEAK"], factor * 5000 * (1550 / cube.wavelengths_nm) ** 2, rtol=0.01
    )
    assert (cube.cards["CON_SRC"][0], cube.cards["PSF_SRC"][0]) == ("unocculted", "unocculted")


def test_an_unocculted_frame_must_show_this_star(draw, contrast, save):
    occulted, other = save([draw(), draw(core=1e5, OBJECT="another")], "S")
    with pytest.raises(InputError, match=r"S0_cube.*no unocculted star"):
        contrast([draw()], calibrate_contrast__unocculted=occulted)
    assert contrast([draw()], calibrate_contrast__unocculted=other)[0].cards["CON_SRC"][0] == "none"


def test_an_unocculted_frame_is_its_own_scale(draw, contrast):
    (cube,) = contrast([draw(2 + 1j, halo=0, core=5000)])
    np.testing.assert_allclose(cube.flux[:, 30, 30], 1, atol=0.005)


def test_scale_that_the_user_gives(draw, contrast, save, tmp_path):
    plain, inner = draw(spots=1000), np.s_[:, 12:-12, 12:-12]
    (cube,) = contrast([plain], calibrate_contrast__star_peak=[1e5, 2e5, 3e5, 4e5])
    np.testing.assert_allclose(
        cube.flux[inner].sum(axis=(1, 2)) * [1e5, 2e5, 3e5, 4e5], plain.flux[inner].sum(axis=(1, 2)), rtol=1e-3
    )
    with pytest.raises(InputError, match="4 slices, but star_peak has 2"):
        contrast([plain], calibrate_contrast__star_peak=[1e5, 2e5])
    settings = {"calibrate_contrast.star_peak": [1e5, 2e5, 3e5, 4e5]}
    finished = charisdrp.run("contrast", save([plain]), output=tmp_path, settings=settings).paths
    assert charisdrp.run("stack", finished, settings=settings).outputs  # as `reduce --set` has it
    with pytest.raises(InputError, match="has its scale already"):
        charisdrp.run("stack", finished, settings={"calibrate_contrast.star_peak": 5})


def test_grade_is_spot_over_halo(draw, contrast):
    cubes = contrast([draw(spots=1000), draw(spots=500, halo=1000), draw(spots=500, halo=4000), draw()])
    clear, cloudy, blurred = (cube.cards["GRADE"][0] for cube in cubes[:3])
    assert (cloudy / clear, blurred / clear) == pytest.approx((1, 0.25), abs=0.03)
    assert "GRADE" not in cubes[3].cards
