"""`buildcal` and `extractcube` as old scripts call them, and the faults of charis-dep that show only there."""

import io
import json
import os
import pty
import shutil
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp.cli import buildcal, extractcube, invoke
from charisdrp.compat.questions import Answers, complete_answers
from charisdrp.compat.settings import HOMES
from charisdrp.instruments import MINI

FAST = {"method": "optext", "fitshift": False, "suppressrn": False, "fitbkgnd": False}
CUBE = "CRSA00000100_cube.fits"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, reference):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHARISDRP_REFERENCE", str(reference.root))
    monkeypatch.setattr(sys, "stdin", io.StringIO())


@pytest.fixture(scope="module")
def calibdir(observation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibdir")
    darks = observation.flat.with_name("CRSA0000000[23].fits")
    assert len(observation.darks) == 2
    assert (
        buildcal.invoke([observation.flat, darks, "-y", "--reference", observation.reference.root, "--output", folder])
        == 0
    )
    return folder


@pytest.fixture
def write_ini(calibdir):
    def write(**values):
        values = {"calibdir": calibdir, **FAST, **values}
        lines = [f"[{HOMES[key.lower()][0]}]\n{key} : {value}" for key, value in values.items()]
        Path("night.ini").write_text("\n".join(lines))
        return "night.ini"

    return write


@pytest.fixture
def extract(observation, write_ini):
    def run(raw=observation.science, **values):
        assert extractcube.invoke([raw, write_ini(**values)]) == 0
        return charisdrp.Cube.open(CUBE)

    return run


def copy_with(path, **cards):
    """A copy in the current folder; None removes a card."""
    with fits.open(shutil.copy(path, "."), "update") as hdus:
        for keyword, value in cards.items():
            hdus[0].header.remove(keyword, ignore_missing=True)
            if value is not None:
                hdus[0].header[keyword] = value
    return Path(path.name)


@pytest.fixture
def old_flat(observation):
    return copy_with(observation.flat, Y_FLTNAM=None, FILTER01=None, OBJECT="TEST")


def test_buildcal_leaves_the_old_names_and_the_true_alignment(calibdir, observation):
    assert {path.name for path in calibdir.iterdir()} == {"calibration.fits", "cal_params.fits", "background.fits"}
    header = fits.getheader(calibdir / "cal_params.fits")
    conditions = observation.conditions
    assert (header["CAL_DX"], header["CAL_DY"]) == pytest.approx((conditions.dx_px, conditions.dy_px), abs=0.02)
    assert (header["CAL_BAND"], header["BKGND002"]) == ("lowres", "CRSA00000003.fits")


def test_an_old_script_pipes_its_answers_and_runs_twice(old_flat, monkeypatch, capsys):
    for _ in range(2):
        monkeypatch.setattr(sys, "stdin", io.StringIO("Broadband\n1550\nY\n1\nY\n"))
        assert buildcal.invoke([old_flat]) == 0
    assert capsys.readouterr().err == ""
    assert fits.getheader("calibration.fits")["CAL_LAM"] == 1550


@pytest.mark.parametrize(
    ("piped", "expected"),
    [
        ("", Answers()),
        ("\n\n\n", Answers()),
        ("n\r\n4\r\ny\r\n", Answers(threads=4)),
        ("Y\n2\nN\n", Answers(threads=2, go_on=False)),
        ("maybe\nY\nmany\n2\nn", Answers(threads=2, go_on=False)),
        ("y\n" * 1000, Answers()),
        ("ND\n1550\nn\n\n\n", Answers(MINI.modes["ND"], 1550)),
        ("K\n2346\n\n1\nn\n", Answers(MINI.modes["K"], 2346, 1, go_on=False)),
    ],
)
def test_piped_answers_in_the_old_order(observation, monkeypatch, piped, expected):
    monkeypatch.setattr(sys, "stdin", io.StringIO(piped))
    assert complete_answers(charisdrp.describe(observation.flat), Answers()) == expected


def test_flags_win_over_piped_answers(old_flat, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("K\n2346\nY\n1\nY\n"))
    given = Answers(MINI.modes["H"], 1550, 2)
    assert complete_answers(charisdrp.describe(old_flat), given) == given


def test_a_silent_open_pipe_is_not_waited_for(observation, monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as silent, os.fdopen(writing, "w"):
        monkeypatch.setattr(sys, "stdin", silent)
        assert complete_answers(charisdrp.describe(observation.flat), Answers()) == Answers()


def test_a_terminal_is_asked_only_what_the_header_lacks(observation, old_flat, monkeypatch, capsys):
    keyboard, terminal = pty.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(keyboard, "wb", buffering=0) as keys:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"L\nj\n\n")
        assert complete_answers(charisdrp.describe(observation.flat), Answers()) == Answers()
        assert capsys.readouterr().err == ""
        assert complete_answers(charisdrp.describe(old_flat), Answers()) == Answers(MINI.modes["J"], 1200)
    assert capsys.readouterr().err.count("Band?") == 2


def test_buildcal_writes_nothing_when_it_cannot_or_may_not(observation, old_flat, monkeypatch, capsys):
    for arguments, message in [
        ([old_flat], "names no mode; give --mode"),
        ([old_flat, "--mode", "L"], "no such mode"),
        ([old_flat, "--mode", "broadband", "--wavelength", "3000"], "outside the band"),
        ([observation.darks[0], observation.flat], "is a dark"),
        ([observation.flat, "darks/*.fits"], "darks/*.fits"),
    ]:
        assert buildcal.invoke(arguments) == 1
        assert message in capsys.readouterr().err
    monkeypatch.setattr(sys, "stdin", io.StringIO("Y\n1\nn\n"))
    assert buildcal.invoke([observation.flat]) == 0
    assert os.listdir() == [old_flat.name]  # noqa: PTH208


def test_extractcube_gives_the_cube_of_its_converted_recipe(extract, observation, capsys):
    values = {"method": "lstsq", "fitshift": True, "suppressrn": True, "fitbkgnd": True, "noisefac": 0.05}
    cube = extract(**values, saveramp=True, saveresid=True, read_0=2, read_f=9, gain=3)
    assert capsys.readouterr().out.split() == [f"CRSA00000100_{name}.fits" for name in ("ramp", "cube", "residuals")]
    assert [cube.cards[key][0] for key in ("FIRSTRD", "LASTRD", "GAIN", "NOISEFAC", "FITSHIFT")] == [
        2,
        9,
        3,
        0.05,
        True,
    ]
    invoke(["convert", "night.ini"])
    Path("night.yaml").write_text(capsys.readouterr().out)
    np.testing.assert_array_equal(charisdrp.run("night.yaml", observation.science).cube.flux, cube.flux)


def test_a_pattern_can_be_run_again_beside_its_products(observation, write_ini):
    shutil.copy(observation.science, ".")
    for method, words in (("apphot3", "ApPhot, dx=3"), ("apphot5", "ApPhot, dx=5")):
        assert extractcube.invoke(["CRSA*.fits", write_ini(method=method)]) == 0
        assert fits.getheader(CUBE)["CUBEMODE"] == words


def test_a_missing_file_is_named_and_the_others_are_reduced(observation, write_ini, capsys):
    assert extractcube.invoke(["gone*.fits", observation.science, write_ini(saveresid=True, verbose=True)]) == 1
    errors = capsys.readouterr().err
    assert all(words in errors for words in ("gone*.fits", "saveresid has no effect", "extract_optimal:"))
    assert Path(CUBE).exists()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"calibdir": None}, "names no calibdir"),
        ({"read_0": 4, "read_f": 3}, "read_f"),
        ({"read_0": 10}, "has 10 reads"),
        ({"bgsub": True, "background_file": "gone.fits"}, "gone.fits"),
    ],
)
def test_a_fault_gives_a_message_and_no_cube(observation, write_ini, capsys, values, message):
    assert extractcube.invoke([observation.science, write_ini(**values)]) == 1
    assert message in capsys.readouterr().err
    assert not Path(CUBE).exists()


def test_bgsub_subtracts_the_background_of_calibdir_or_of_a_file(observation, calibdir, write_ini):
    def ramp(**values):
        assert (
            extractcube.invoke([observation.science, write_ini(preprocessing_only=True, flatfield=False, **values)])
            == 0
        )
        return np.array([fits.getdata("CRSA00000100_ramp.fits", index, memmap=False) for index in (1, 2)], float)

    rate, ivar = (fits.getdata(calibdir / "background.fits", index) for index in (1, 2))
    variance = np.divide(1, ivar, out=np.full_like(ivar, np.inf), where=ivar > 0)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(rate), fits.ImageHDU(variance)]).writeto("as_in_2.0.1.fits")
    plain, good = ramp(), ivar > 0
    for file in (None, calibdir / "background.fits", "as_in_2.0.1.fits"):
        subtracted = ramp(bgsub=True, background_file=file)
        np.testing.assert_allclose((plain[0] - subtracted[0])[good], rate[good], atol=1e-3)
        np.testing.assert_allclose(
            subtracted[1][good], (plain[1] / (1 + plain[1] * np.where(good, variance, 0)))[good], 1e-4
        )
    assert not Path(CUBE).exists()


def test_chi2_divides_by_the_lenslet_flat_even_without_a_mask(extract, reference):
    flat, unflat = (extract(method="lstsq", mask=False, flatfield=wanted).flux[6] for wanted in (True, False))
    lit = flat > 0
    transmission, ratio = reference.lenslet_flat[lit], unflat[lit] / flat[lit]
    low, high = np.percentile(transmission, [15, 85])
    assert high - low > 0.04
    for chosen in (transmission < low, transmission > high):  # the pixel flat averages out
        assert np.median((ratio / transmission)[chosen]) == pytest.approx(1, abs=0.01)


def test_the_wavelengths_are_those_asked_for(extract):
    assert len(extract(method="lstsq", R=20).wavelengths_nm) == 15
    cube = extract(linearwavelength=True, refine=True, crosstalkscale=0.8)
    np.testing.assert_allclose(cube.wavelengths_nm, np.linspace(1140, 2410, 39))
    steps = json.loads(fits.getdata(CUBE, "PROVENANCE").tobytes())["recipe"]["steps"]
    assert steps[3]["extract_optimal"]["crosstalk_scale"] == 0.8


def test_nd_takes_a_broadband_calibration_and_other_modes_do_not(extract, observation, capsys):
    assert extract(copy_with(observation.science, Y_FLTNAM="ND")).cards["FILTNAME"][0] == "ND"
    assert extractcube.invoke([copy_with(observation.science, Y_FLTNAM="H"), "night.ini"]) == 1
    assert "mode H, but the calibration is for" in capsys.readouterr().err


def test_parang_needs_no_network(extract, truth, monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_, **__: pytest.fail("a socket was opened"))
    assert extract().cards["PARANG"][0] == pytest.approx(truth.cards["PARANG"][0], abs=0.02)


def test_the_shift_depends_on_no_diagnostic_file(extract, calibdir):
    before = sorted(calibdir.iterdir())
    cards = extract(fitshift=True).cards
    assert (cards["FITSHIFT"][0], cards["SHIFTOKX"][0]) == (True, True)
    assert sorted(calibdir.iterdir()) == before
    assert {path.name for path in Path().iterdir()} == {"night.ini", CUBE}
