import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from charisdrp import CharisdrpError, InputError, describe
from charisdrp.instruments import CHARIS
from charisdrp.simulate.raw_file import write_raw
from charisdrp.simulate.raw_header import parallactic_angle_deg
from charisdrp.simulate.star import StarScene
from charisdrp.testing import MINI, Companion, Observation, Star, Truth


def test_raw_files_are_sorted_as_what_they_are(observation):
    flat, dark, science = map(describe, (observation.flat, observation.darks[0], observation.science))
    assert [frame.kind for frame in (flat, dark, science)] == ["flat", "dark", "science"]
    assert (flat.laser_wavelengths_nm, science.instrument, science.mode.name) == ((1550,), MINI, "Broadband")
    assert science.mjd == pytest.approx(observation.mjd, abs=1e-8)


def test_frames_have_the_stamps_types_and_compression_of_the_instrument(tmp_path):
    observation = Observation(tmp_path, "K", reads=3, cards={"X_CHAWOL": "IN", "RA": None})
    paths = observation.write_sky(cards={"ret-ang1": 22.5}), observation.write_lamp(), observation.write_dark()
    sky, lamp, dark = map(fits.getheader, paths)
    assert [header["DATA-TYP"] for header in (sky, lamp, dark)] == ["SKYFLAT", "COMPARISON", "DARK"]
    assert [describe(path).frame_type for path in paths[:2]] == ["sky", "lamp"]
    assert (sky["OBJECT"], sky["D_IMRMOD"], sky["RET-ANG1"], lamp["RET-ANG1"]) == ("HD1160", "ADI", 22.5, -1)
    assert dark["X_CHAWOL"] == "IN" and "RA" not in dark
    assert (sky["MJD-END"] - sky["MJD-STR"]) * 86400 == pytest.approx(1.48, abs=1e-4)
    assert sky["EXPTIME"] == pytest.approx(3 * 1.47528)
    sky_light, lamp_light, dark_light = (np.mean(fits.getdata(p, 3) - 1.0 * fits.getdata(p, 2)) for p in paths)
    assert lamp_light > max(sky_light, dark_light) + 10
    assert fits.getheader(paths[0], 1, disable_image_compression=True)["ZCMPTYPE"] == "RICE_1"


@pytest.mark.parametrize("compressed", [True, False])
def test_astropy_reads_back_any_pixels(tmp_path, compressed, fitsverify):
    random = np.random.default_rng(0)
    noise = random.integers(0, 2 ** np.arange(17)[:, None], (17, 75))  # rows from constant to full range
    spikes = np.where(random.random(noise.shape) < 0.02, noise, 0)
    reads = [image.astype(np.uint16) for image in (noise, spikes, 65535 - spikes)]
    write_raw(tmp_path / "a.fits", fits.Header(), reads, compressed=compressed)
    with fits.open(tmp_path / "a.fits") as hdus:
        assert {isinstance(hdu, fits.CompImageHDU) for hdu in hdus[1:]} == {compressed}
        np.testing.assert_array_equal([hdu.data for hdu in hdus[1:]], reads)
    fitsverify(tmp_path / "a.fits")


def test_slope_of_the_raw_reads_is_the_light(observation):
    with fits.open(observation.science) as hdus:
        hdus.verify("exception")
        assert hdus[0].data is None
        reads = np.array([hdu.data for hdu in hdus[1:]])
    assert (reads.shape, reads.dtype) == ((10, 512, 512), np.uint16)
    bright = observation.reference.good_pixels & (observation.light > 100) & (observation.light < 400)
    slope = np.polyfit(np.arange(9), reads[1:, bright], 1)[0]
    assert np.median(slope / (observation.light * observation.reference.pixel_flat)[bright]) == pytest.approx(
        1, abs=0.01
    )


def test_quick_ramp_states_its_noise_truly(observation):
    ramp = observation.ramp()
    pull = ((ramp.rate - observation.light) * np.sqrt(ramp.ivar))[ramp.ivar > 0]
    assert [pull.mean(), pull.std()] == pytest.approx([0, 1], abs=0.01)
    assert not ramp.ivar[:4].any() and not ramp.ivar[~observation.reference.good_pixels].any()
    np.testing.assert_array_equal(ramp.rate, observation.ramp().rate)
    assert not np.array_equal(ramp.rate, observation.ramp(draw=1).rate)
    noisier = observation.ramp(shared_noise=True)
    added = (noisier.rate - ramp.rate)[:, :32] / noisier.shared_noise.couplings[0]
    assert added.std() == pytest.approx(noisier.shared_noise.rms[0], rel=0.2)


def test_same_seed_gives_the_same_file_and_other_frames_other_noise(observation, tmp_path):
    assert Observation(tmp_path).flat.read_bytes() == observation.flat.read_bytes()
    later = Observation(tmp_path, number_offset=1000).flat
    assert later.name == "CRSA00001001.fits"
    assert not np.array_equal(fits.getdata(later, 2), fits.getdata(observation.flat, 2))


def test_parallactic_angle_matches_a_real_header():
    assert parallactic_angle_deg(57650.45685217485) == pytest.approx(12.36294, abs=0.02)


def test_companion_keeps_its_place_on_the_sky_while_the_field_turns(tmp_path):
    star = Star(brightness=0, glow=0, companion=Companion(separation_lenslets=9, position_angle_deg=130))
    places = []
    for path in Observation(tmp_path, "J", scene=star, reads=2).write_sequence(2, interval_seconds=2400):
        truth, cards = Truth.open(tmp_path / "truth" / f"{path.stem}_truth.fits"), MINI.read(describe(path)).cards
        image = truth.flux.sum(axis=0)
        y, x = (np.indices(image.shape) * image).sum(axis=(1, 2)) / image.sum()
        assert [x, y] == pytest.approx([truth.cards["COMP_X"][0], truth.cards["COMP_Y"][0]], abs=0.01)
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [4, 4]
        wcs.wcs.cd = [[cards[f"CD{row}_{column}"][0] for column in (1, 2)] for row in (1, 2)]
        star_on_sky = wcs.pixel_to_world(truth.cards["STAR_X"][0], truth.cards["STAR_Y"][0])
        # The cube's WCS has the nominal 113 degrees; the sky has the measured 113.5 that pyKLIP applies.
        assert star_on_sky.position_angle(wcs.pixel_to_world(x, y)).deg == pytest.approx(129.5, abs=0.05)
        places.append((x, y))
    assert np.hypot(*np.subtract(*places)) > 3


@pytest.mark.parametrize(
    ("pattern", "angles_deg"),
    [("XYdiag", [-18.5, 72.7, 161.5, 252.7]), ("Xgrid", [72.7, 252.7]), ("X", [117, 297]), ("Off", [])],
)
def test_satellite_spots_lie_where_real_ones_do(pattern, angles_deg):
    def scene(astrogrid):
        return StarScene(Star(astrogrid=astrogrid, offset_lenslets=(0, 0)), 95, 0, np.random.default_rng(0))

    assert scene(pattern).astrogrid_cards()["X_GRDSEP"][0] == 15.9
    radius = 16.44 * 1.6e-6 / 7.92 * 206_265 / 0.01615
    angles = np.radians(np.arange(-450, 3150) / 10)
    u, v = radius * np.cos(angles), radius * np.sin(angles)
    spots = (scene(pattern)(1600, u, v) - scene("Off")(1600, u, v)) / (1000 * (1550 / 1600) ** 1.5)
    assert np.degrees(angles[spots > 0.9999]) == pytest.approx(angles_deg)


def test_a_real_frame_is_never_replaced(tmp_path):
    real = tmp_path / "raw" / "CRSA00000001.fits"
    real.parent.mkdir()
    real.write_bytes(b"precious")
    with pytest.raises(InputError, match="was not simulated"):
        _ = Observation(tmp_path).flat
    assert real.read_bytes() == b"precious"


@pytest.mark.parametrize("settings", [{"mode": "L"}, {"reads": 1}, {"reads": 10**6}, {"seed": -1}])
def test_impossible_observation_is_refused(tmp_path, settings):
    with pytest.raises(CharisdrpError):
        Observation(tmp_path, instrument=CHARIS, **settings)
    assert not any(tmp_path.iterdir())
