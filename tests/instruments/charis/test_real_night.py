"""Header values of the night of 2023-07-30, from the validation data of the maintained fork of CHARIS DPP."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from charisdrp import Cube, InputError, Reads, run
from charisdrp.files.headers import make_header
from charisdrp.instruments import CHARIS
from charisdrp.instruments.charis.cube_cards import exposure_cards
from charisdrp.primitives.postprocessing.centring import CentreStar
from charisdrp.testing import Companion, Observation, Star

from .test_instrument import cube_values, describe

FRAME_123575 = {
    "OBJECT": "HD236894",
    "DATA-TYP": "OBJECT",
    "FILTER01": "Broadband",
    "Y_PRISM": "lo",
    "Y_SHUTTR": "open",
    "EXPTIME": 16.22808,
    "MJD-STR": 60155.50488158673,
    "MJD-END": 60155.50489871635,
    "RA": "01:52:13.711",
    "DEC": "+58:26:06.32",
    "D_IMRPAP": -39.0,
    "X_CHAWOL": "IN",
}


@pytest.mark.parametrize(
    ("name", "data_type", "kind", "frame_type"),
    [
        ("2346nm", "COMPARISON", "flat", "lamp"),
        ("Pinholes", "COMPARISON", "science", "lamp"),
        ("PDI flat", "COMPARISON", "science", "lamp"),
        ("PDI flat", "", "science", "lamp"),
        ("PDI flat", "OBJECT", "science", "science"),
        ("lo dark", "DARK", "dark", "science"),
        ("HD239068", "OBJECT", "science", "science"),
        ("HD239068", "SKYFLAT", "science", "sky"),
        ("sky", "", "science", "sky"),
    ],
)
def test_what_a_frame_is(name, data_type, kind, frame_type):
    frame = describe({**FRAME_123575, "OBJECT": name, "DATA-TYP": data_type})
    assert (frame.kind, frame.frame_type) == (kind, frame_type)


@pytest.mark.parametrize(("stored", "first", "last"), [(11, 1, 11), (11, 3, 11), (11, 1, 4), (5, 1, 5), (5, 2, 3)])
def test_time_and_angles_are_those_of_the_middle_of_the_reads_used(stored, first, last):
    reads = Reads(frame=describe(FRAME_123575), images=[None] * stored)
    cards = replace(reads, cards=exposure_cards(reads)).cards_between(first, last)
    seconds = (first + last) / 2 * 1.47528
    assert (cards["MJD"][0] - FRAME_123575["MJD-STR"]) * 86400 == pytest.approx(seconds, abs=1e-3)
    # charis-dep's angles 0.74 s and 21.49 s after this frame's start
    assert cards["PARANG"][0] == pytest.approx(np.interp(seconds, [0.74, 21.49], [249.12528, 249.03998]), abs=0.003)
    for keyword, offset_deg in (("", 113), ("A", 113.5)):
        up_deg = np.degrees(np.arctan2(cards[f"CD1_2{keyword}"][0], cards[f"CD2_2{keyword}"][0]))
        assert up_deg % 360 == pytest.approx((cards["PARANG"][0] + offset_deg) % 360)


def test_a_cube_of_some_reads_has_their_time_and_its_frame_type(observation, calibration):
    cube = run("quicklook", observation.science, calibration=calibration, settings={"fit_ramp.last_read": 4}).cube
    assert (cube.cards["MJD"][0] - observation.mjd) * 86400 == pytest.approx(-3 * 1.47528, abs=1e-3)
    assert cube.cards["FRAMETYP"][0] == "science"


@pytest.mark.parametrize(
    ("cards", "refused"),
    [
        ({"Y_PRISM": "hi"}, True),
        ({"Y_PRISM": "OUT"}, True),
        ({"FILTER01": "ND", "Y_PRISM": "hi"}, True),
        ({"FILTER01": "K", "Y_PRISM": "", "DISPERSR": "lo"}, True),
        ({"FILTER01": "ND"}, False),
        ({"FILTER01": "H", "Y_PRISM": "hi"}, False),
        ({"Y_PRISM": ""}, False),
        ({"Y_PRISM": "out", "Y_SHUTTR": "closed"}, False),
    ],
)
def test_prism_must_go_with_the_filter(cards, refused):
    assert bool(CHARIS.setup_fault(describe({**FRAME_123575, **cards}))) == refused


def test_a_corrected_mode_settles_which_card_was_wrong():
    for prism in ("hi", "lo"):
        frame = replace(describe({**FRAME_123575, "Y_PRISM": prism}), mode=CHARIS.modes["H"])
        assert CHARIS.setup_fault(frame) is None


def test_a_frame_without_prism_gives_a_ramp_but_no_cube_and_no_calibration(tmp_path, calibration):
    raw, root = Observation(tmp_path, reads=2, cards={"Y_PRISM": "out"}).flat, calibration.reference.root
    for recipe, options in (("quicklook", {"calibration": calibration}), ("calibrate", {"reference": root})):
        with pytest.raises(InputError, match=r"CRSA00000001.fits.*prism is 'out' \(Y_PRISM\).*Broadband"):
            run(recipe, raw, **options)
    assert run("ramp", raw, reference=root).outputs


@pytest.mark.parametrize(
    ("cards", "warning"),
    [
        ({"D_IMRMOD": "SID"}, "did not hold the pupil fixed (D_IMRMOD = SID)"),
        ({"D_IMRMOD": "STOP"}, "did not hold the pupil fixed"),
        ({"D_IMRMOD": "ADI", "D_IMRPAP": 0.0}, "D_IMRPAP = 0"),
        ({"D_IMRMOD": "NSID-ADI", "D_IMRPAP": 321.0}, ""),
        ({}, ""),
    ],
)
def test_a_rotator_that_does_not_hold_the_usual_pupil_is_told(cards, warning, caplog):
    values = cube_values({**FRAME_123575, **cards})
    assert warning in caplog.text and bool(caplog.text) == bool(warning) == ("CD1_1A" not in values)
    assert values["TOT_ROT"] == -(values["PARANG"] + 113)


def test_lamp_frames_need_no_rotator_and_keep_their_polarimetry_cards(caplog):
    carried = {"D_IMRMOD": "STOP", "RET-ANG1": 22.5, "D_IMRANG": 63.5, "X_CHAWOL": "IN", "X_GRDMOD": 500}
    values = cube_values({**FRAME_123575, "DATA-TYP": "COMPARISON", **carried})
    assert carried.items() <= values.items() and not caplog.text
    assert "RET-ANG1" not in cube_values(FRAME_123575)


@pytest.mark.parametrize(("mjd", "flipped", "offset_deg"), [(60932.5, False, 113.5), (60933.5, True, 113.5 - 34.7)])
def test_measured_wcs_follows_pyklip_and_the_flip_of_dpp(mjd, flipped, offset_deg):
    values = cube_values({**FRAME_123575, "MJD-STR": mjd})
    wcs = WCS(make_header({keyword: (value, "") for keyword, value in values.items()}), key="A", fix=False)
    # DPP reverses the columns; then +y lies at PARANG plus the offset, and -x a right angle east of it.
    centre, up, left = (wcs.pixel_to_world(*xy) for xy in ((100, 100), (100, 150), (150 if flipped else 50, 100)))
    for place, turn_deg in ((up, 0), (left, 90)):
        assert centre.position_angle(place).deg == pytest.approx((values["PARANG"] + offset_deg + turn_deg) % 360)
        assert centre.separation(place).arcsec == pytest.approx(50 * 0.01615)
    assert values["TOT_ROT"] == -(values["PARANG"] + 113) and values["XPIXSCAL"] == -0.0164 / 3600


@pytest.mark.parametrize("mjd", [60000.05, 61000.3])
def test_companion_of_a_centred_cube_lies_where_the_measured_wcs_says(tmp_path, mjd, fitsverify):
    companion = Companion(separation_lenslets=7, position_angle_deg=130)
    star = Star(brightness=0, glow=0, offset_lenslets=(0, 0), companion=companion)
    observation = Observation(tmp_path, "J", scene=star, reads=2, mjd=mjd)
    frame, truth = (
        observation.instrument.describe(observation.science, fits.getheader(observation.science)),
        observation.truth,
    )
    cube = Cube(
        flux=truth.flux,
        ivar=np.ones_like(truth.flux),
        flags=np.zeros(truth.flux.shape, np.uint8),
        wavelengths_nm=truth.wavelengths_nm,
        cards=frame.instrument.read(frame).cards,
        raw_header=frame.header,
    )
    CentreStar(x=23, y=26).run(cube).write(path := tmp_path / "cube.fits", "{}")
    flux, header = fits.getdata(path, header=True)
    y, x = (np.indices(flux.shape[1:]) * flux[0]).sum(axis=(1, 2)) / flux[0].sum()
    wcs = WCS(header, key="A", fix=False)
    place, _ = wcs.pixel_to_world(x, y, 3)
    target = type(place)(frame.header["RA"], frame.header["DEC"], unit="hourangle,deg", frame="fk5")
    assert target.position_angle(place).deg == pytest.approx(130, abs=0.05)
    assert target.separation(place).arcsec == pytest.approx(7 * 0.01615, rel=0.002)
    assert wcs.pixel_to_world_values(0, 0, 3)[2] == pytest.approx(truth.wavelengths_nm[3] * 1e-9)
    fitsverify(path)
