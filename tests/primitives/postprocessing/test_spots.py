from dataclasses import replace

import numpy as np
import pytest

from charisdrp import CharisdrpError
from charisdrp.primitives.postprocessing import MeasureSatelliteSpots
from charisdrp.products.spot_cards import recorded_positions


def measure(cube, **parameters):
    return MeasureSatelliteSpots(**parameters).run(cube).cards


def assert_measured(cube, truth, star_within=0.05, **parameters):
    """Speckles under the spots pull each by up to a fifth of a lenslet, but opposite spots in opposite ways."""
    errors = recorded_positions(measure(cube, **parameters), len(truth)) - truth
    assert np.abs(errors).max() < 0.25
    assert np.abs(errors.mean(axis=1)).max() < star_within


def with_cards(cube, **values):
    return replace(cube, cards={**cube.cards, **{keyword: (value, "") for keyword, value in values.items()}})


def add_points(cube, positions, peak):
    y, x = np.indices(cube.flux.shape[1:])
    for image, position, nm in zip(cube.flux, positions, cube.wavelengths_nm, strict=True):
        image += peak * np.exp(-(np.abs(x + 1j * y - position) ** 2) / (2 * (nm / 1400) ** 2))


@pytest.mark.parametrize(
    ("astrogrid", "mode"),
    [("XYdiag", "Broadband"), ("XY", "H"), ("X", "K"), ("Y", "J"), ("Xdiag", "H"), ("Ydiag", "Broadband")],
)
def test_each_pattern_and_mode_in_the_order_of_pyklip(star_cube, astrogrid, mode):
    assert_measured(*star_cube(astrogrid=astrogrid, mode=mode))


def test_spots_on_a_clean_background_are_exact(star_cube):
    cube, truth = star_cube(resolution=10)
    cube.flux[:] = 5 * (cube.ivar > 0)
    for positions in truth.T:
        add_points(cube, positions, 100)
    cards = measure(cube)
    np.testing.assert_allclose(recorded_positions(cards, len(truth)), truth, atol=2e-3)
    assert cards["SATF3_2"][0] == pytest.approx(100, rel=1e-3)


def test_cards_hold_the_star_and_the_peaks(star_cube):
    cube, _ = star_cube()
    cards = measure(cube)
    assert cards["SATSPOTS"][0] == "found"
    assert (cards["STAR_X"][0], cards["STAR_Y"][0]) == pytest.approx((51.3, 48.6), abs=0.02)
    peaks = [np.mean([cards[f"SATF{index}_{spot}"][0] for spot in range(4)]) for index in range(22)]
    np.testing.assert_allclose(peaks, 1000 * (1550 / cube.wavelengths_nm) ** 1.5, rtol=0.05)  # with their speckles


def test_follows_a_star_that_drifts_with_wavelength(star_cube):
    along = np.linspace(-1, 1, 22)
    assert_measured(*star_cube(50 + 50j + (0.8 - 0.5j) * along + 0.3 * along**2))


def test_finds_a_star_so_far_off_centre_that_a_spot_leaves_the_field(star_cube):
    cube, truth = star_cube(71.4 + 45.2j)
    assert_measured(cube, truth, star_within=0.1)  # the spot opposite has lost the partner that cancels its error
    assert measure(cube)["SATF21_0"][0] == 0


def test_bright_speckles_and_a_companion_do_not_mislead(star_cube):
    cube, truth = star_cube()
    star = truth.mean(axis=1)
    arm = truth[:, 0] - star
    add_points(cube, star + arm * (1 + 0.2j), 2000)  # 1.6 lambda/D from a spot
    add_points(cube, star + arm * np.exp(0.8j), 20_000)  # on the circle of the spots
    add_points(cube, np.full(22, 30 + 70j), 50_000)
    for turn in (1, 1j, -1, -1j):
        add_points(cube, star + 0.5 * arm * turn, 10_000)
    assert_measured(cube, truth, star_within=0.1)


def test_water_bands_masked_slices_and_hot_lenslets_take_the_model_of_the_rest(star_cube):
    cube, truth = star_cube()
    cube.flux[[5, 6, 14]] = np.random.default_rng(1).normal(0, 5000, (3, 101, 101)) * (cube.ivar[0] > 0)
    cube.flux[[15, 21]] = cube.ivar[[15, 21]] = 0
    cube.flux[2, round(truth[2, 0].imag), round(truth[2, 0].real) + 1] = 1e6
    assert_measured(cube, truth)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_unit_of_flux_does_not_matter(star_cube, unit):
    cube, truth = star_cube(resolution=4)
    assert_measured(replace(cube, flux=cube.flux * unit), truth)


def test_single_slice(star_cube):
    assert_measured(*star_cube(resolution=1))


@pytest.mark.parametrize("astrogrid", ["XYdiag", "X"])
@pytest.mark.parametrize("content", ["speckles", "noise", "nothing", "too wide a pattern"])
def test_frame_without_spots_is_flagged(star_cube, content, astrogrid, caplog):
    cube, _ = star_cube(astrogrid="Off", resolution=10)
    if content == "noise":
        cube.flux[:] = np.random.default_rng(2).normal(size=cube.flux.shape)
    elif content == "nothing":
        cube.flux[:] = cube.ivar[:] = 0
    separation = 1e9 if content == "too wide a pattern" else 8.0
    cards = measure(with_cards(cube, X_GRDST=astrogrid, X_GRDSEP=separation, SATS0_0="1 2", STAR_X=3.0))
    assert cards["SATSPOTS"][0] == "missing"
    assert not {"SATS0_0", "STAR_X"} & set(cards)
    assert "frame 00000007: the astrogrid is on, but" in caplog.text


@pytest.mark.parametrize(
    ("values", "outcome"),
    [
        ({"X_GRDST": "OFF"}, "off"),
        ({"FRAMETYP": "sky"}, "skipped"),
        ({"FRAMETYP": "lamp"}, "skipped"),
        ({"X_CHAWOL": "IN"}, "skipped"),
    ],
)
def test_frames_that_are_not_searched_only_say_so(star_cube, values, outcome):
    cube = with_cards(star_cube(resolution=4)[0], **values)
    cards = measure(cube)
    assert (cards["SATSPOTS"][0], set(cards)) == (outcome, {*cube.cards, "SATSPOTS"})


def test_two_beams_are_known_by_the_raw_header_too(star_cube):
    cube, _ = star_cube(resolution=1)
    cube.raw_header["X_CHAWOL"] = "IN"
    assert measure(cube)["SATSPOTS"][0] == "skipped"


def grid_cube(star_cube, arms_beams, **cards):
    """A speckled star with spots at these x + iy in lambda/D, and their true positions."""
    cube, _ = star_cube(80.3 + 79.4j, side=161, astrogrid="Off", resolution=6)
    beam_lenslets = cube.wavelengths_nm * 1e-9 / 7.92 * 206_264_806 / 16.15
    truth = 80.3 + 79.4j + np.outer(beam_lenslets, [*arms_beams, *-np.array(arms_beams)])
    for positions in truth.T:
        add_points(cube, positions, 1000)
    return with_cards(cube, **cards), truth


USUAL_ARMS = [16.4 * np.exp(1j * np.radians(-18.5)), 16.5 * np.exp(1j * np.radians(72.7))]


@pytest.mark.parametrize(
    ("state", "label", "arms", "for_pyklip"),
    [
        *[(state, 15.5, USUAL_ARMS, state) for state in ("XYdiag", "XYgrid", "XYdiag0", "XYgrid0", "ON")],
        ("Xgrid", 15.9, USUAL_ARMS[1:], "Xdiag"),
        ("Ygrid", 15.9, USUAL_ARMS[:1], "Ydiag"),
        ("XY", 18.0, [12.7 * np.exp(0.47j), 12.8 * np.exp(2.0j)], "XY"),  # nearer than its label by root 2
        ("XYdiag", "unavailable", USUAL_ARMS, "XYdiag"),
        ("unavailable", "unavailable", USUAL_ARMS, "unavailable"),
        ("unavailable", 31.0, [11.2 * np.exp(0.47j), 11.2 * np.exp(2.06j)], "unavailable"),
        ("unavailable", "unavailable", USUAL_ARMS[1:], "Xdiag"),
    ],
)
def test_each_state_of_the_grid_with_each_pairs_own_angle_and_distance(star_cube, state, label, arms, for_pyklip):
    cube, truth = grid_cube(star_cube, arms, X_GRDST=state, X_GRDSEP=label)
    cards = measure(cube)
    np.testing.assert_allclose(recorded_positions(cards, len(truth)), truth, atol=0.12)
    assert cards["X_GRDST"][0] == for_pyklip
    assert cards["SATSEP"][0] == pytest.approx(np.abs(arms).mean(), abs=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_search_invents_no_spots_among_speckles(star_cube, seed, caplog):
    """The worst case: speckles without a smooth halo under them, each with a twin opposite."""
    cube, _ = star_cube(50 + 50j, astrogrid="Off", resolution=4)
    pupil_x, pupil_y = np.meshgrid(*[np.linspace(-0.5, 0.5, 48)] * 2)
    phase = np.random.default_rng(seed).normal(size=pupil_x.shape) * (np.hypot(pupil_x, pupil_y) < 0.5)
    for image, nm in zip(cube.flux, cube.wavelengths_nm, strict=True):
        waves = np.exp(2j * np.pi * np.outer(np.arange(-50, 51) * 620 / nm, pupil_x[0]))
        image[:] = np.abs(waves @ phase @ waves.T) ** 2
    assert measure(with_cards(cube, X_GRDST="unavailable", X_GRDSEP="unavailable"))["SATSPOTS"][0] == "unknown"
    assert not caplog.text


def test_parameters_stand_in_for_an_old_header(star_cube):
    cube, truth = star_cube(astrogrid="Xdiag", resolution=4)
    cube = with_cards(cube, X_GRDST="unavailable", X_GRDSEP="unavailable")
    assert_measured(cube, truth, pattern="Xdiag", separation=8.3)
    assert measure(with_cards(cube, X_GRDST=" xdiag"), separation=8)["X_GRDST"][0] == "Xdiag"


def test_cube_on_each_lenslets_own_wavelengths_is_refused(star_cube):
    cube, _ = star_cube(resolution=1)
    with pytest.raises(CharisdrpError, match="wavelengths of their own"):
        measure(replace(cube, extensions={"WAVELENGTH": cube.flux}))
