"""The model against closed forms, published figures and the simulator's Jones matrices."""

import numpy as np
import pytest
from charisdrp_polarimetry import response
from charisdrp_polarimetry.parameters import PUBLISHED, Parameters
from charisdrp_polarimetry.simulate import beam_shares

from charisdrp import CharisdrpError, InputError

IDEAL = """
credit = "A perfect half-wave plate, and no rotator"
modes = ["Broadband"]
range_nm = [1000, 2500]
until_mjd = 61000
slices = [{ nm = 1600, plate_rad = 3.141592653589793, rotator_rad = [0, 0, 0], prism = 1 }]
epochs = [{ from_mjd = 50000, beam_sign = 1, mirror = { m1 = 2.104, b1 = 14.20, m2 = 2.100, b2 = 13.20 } }]
"""


@pytest.fixture
def ideal(tmp_path):
    (tmp_path / "ideal.toml").write_text(IDEAL)
    return tmp_path / "ideal.toml"


@pytest.mark.parametrize("plate_deg", [0, 45, 22.5, 67.5, 10])
def test_a_perfect_plate_turns_the_lamp_by_twice_its_angle(ideal, plate_deg):
    row = response(1600, mjd=60000, plate_deg=plate_deg, rotator_deg=70, parameters=ideal)
    angle = np.radians(4 * plate_deg)
    np.testing.assert_allclose(row, [0, np.cos(angle), np.sin(angle), 0], atol=1e-12)


@pytest.mark.parametrize(("altitude_deg", "parang_deg"), [(40, 0), (65, 126), (80, 291)])
def test_the_plate_takes_out_the_parallactic_angle(ideal, altitude_deg, parang_deg):
    sky = {"altitude_deg": altitude_deg, "parang_deg": parang_deg, "parameters": ideal}
    q, u = (response(1600, mjd=60000, plate_deg=plate_deg, rotator_deg=90, **sky) for plate_deg in (0, 22.5))
    cos, sin = np.cos(np.radians(2 * altitude_deg)), np.sin(np.radians(2 * altitude_deg))
    np.testing.assert_allclose([q[1:3], u[1:3]], [[cos, -sin], [-sin, -cos]], atol=0.011)  # 1 + cos(172 degrees)


def test_the_mirror_has_its_published_diattenuation_and_retardance(ideal):
    sky = {"altitude_deg": 0, "parang_deg": 0, "parameters": ideal}
    q, u = (response(1630, mjd=60000, plate_deg=plate_deg, rotator_deg=0, **sky) for plate_deg in (0, 22.5))
    assert q[0] == pytest.approx(0.00713, abs=1e-5)
    assert np.degrees(np.arctan2(u[3], u[2])) == pytest.approx(172.17, abs=0.01)


@pytest.mark.parametrize("mjd", [60155, 61000, 61200])
def test_it_agrees_with_jones_matrices(mjd, caplog):
    wavelengths_nm = np.array([1140, 1350, 1630, 2410])
    for plate, rotator, altitude, parang in np.random.default_rng(0).uniform(0, [90, 130, 90, 360], (3, 4)):
        angles = {"plate_deg": plate, "rotator_deg": rotator, "altitude_deg": altitude, "parang_deg": parang}
        shares = np.array([beam_shares(Parameters.open(), nm, mjd, **angles) for nm in wavelengths_nm])
        np.testing.assert_allclose(response(wavelengths_nm, mjd=mjd, **angles), shares[:, 1] - shares[:, 0], atol=1e-9)
    assert not caplog.text


def test_the_dates_choose_the_sign_and_the_coating():
    angles = {"plate_deg": 0, "rotator_deg": 90, "altitude_deg": 60, "parang_deg": 0}
    before, switched, recoated = (response(1630, mjd=mjd, **angles) for mjd in (60932, 60934, 61147))
    np.testing.assert_allclose(switched, -before)
    assert abs(recoated[0] / switched[0] - 1) > 0.1


@pytest.mark.parametrize(
    ("wavelength_nm", "mjd", "words"),
    [([1630, 2600], 60000, "only 1000 to 2500 nm"), (1630, 49000, "start at"), (1630, 61500, "end at")],
)
def test_it_warns_outside_what_the_parameters_cover(ideal, caplog, wavelength_nm, mjd, words):
    response(wavelength_nm, mjd=mjd, plate_deg=0, rotator_deg=0, parameters=ideal)
    assert words in caplog.text


def test_one_angle_of_the_telescope_is_refused():
    with pytest.raises(CharisdrpError, match="both"):
        response(1630, mjd=60155, plate_deg=0, rotator_deg=0, altitude_deg=50)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("nm = 1200", "nm = 1100", "order of wavelength"),
        ("from_mjd = 61146", "from_mjd = 100", "order of time"),
        ("prism = 0.991", "prism = nan", "slices.1.prism"),
        ("credit =", "credits =", "credits"),
        ("slices = [", "slices = ", "not TOML"),
        ("version = 1", "version = 2", "version"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, old, new, words):
    (tmp_path / "mine.toml").write_text(PUBLISHED.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"mine\.toml.*{words}"):
        response(1630, mjd=60155, plate_deg=0, rotator_deg=0, parameters=tmp_path / "mine.toml")
