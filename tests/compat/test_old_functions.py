"""`getcube` and `buildcalibrations` as scripts for charis-dep call them."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import charisdrp
from charisdrp import CharisdrpError, compat
from charisdrp.compat import buildcalibrations, extractcube, getcube, instruments

FAST = {"method": "optext", "fitshift": False, "suppressrn": False, "refine": False, "verbose": False}


@pytest.fixture(scope="module")
def setup(observation):
    header, root = fits.getheader(observation.flat), str(observation.reference.root)
    instrument, wavelength, correct = instruments.instrument_from_data(header, static_calibdir=root)
    assert (wavelength.to_value("nm").tolist(), correct, instrument.resolution) == ([1550], True, 30)
    return instrument


@pytest.fixture(scope="module")
def calibdir(observation, setup, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibdir")
    image, header = buildcalibrations.read_in_file(str(observation.flat), setup, [1.55] * units.um, ncpus=2)
    header["OBSERVER"] = "someone"
    assert (
        buildcalibrations.buildcalibrations(image, setup, np.array([1550.0]), header=header, outdir=str(folder)) is None
    )
    assert header["CAL_DX"] == pytest.approx(observation.conditions.dx_px, abs=0.05)
    assert fits.getval(folder / "cal_params.fits", "OBSERVER") == "someone"
    return f"{folder}/"


def test_every_old_way_to_import_leads_to_the_same_functions():
    from charisdrp.compat.buildcalibrations import buildcalibrations as function
    from charisdrp.compat.buildcalibrations import read_in_file

    assert compat.buildcalibrations is compat.buildcalibrations.buildcalibrations is function
    assert compat.buildcalibrations.read_in_file is read_in_file and extractcube.getcube is getcube


def test_getcube_gives_the_cube_of_the_equal_recipe_and_can_write_it_changed(observation, calibdir, tmp_path, caplog):
    image = getcube(filename=str(observation.science), calibdir=calibdir, outdir=tmp_path, read_idx=[2, None], **FAST)
    assert [record.getMessage().split()[1] for record in caplog.records] == ["bgsub"]
    equal = charisdrp.run("quicklook", observation.science, calibration=calibdir, settings={"fit_ramp.first_read": 2})
    np.testing.assert_array_equal(image.data, equal.cube.flux)
    np.testing.assert_array_equal(image.ivar, fits.getdata(tmp_path / "CRSA00000100_cube.fits", 2))
    assert (image.header["FIRSTRD"], image.header["NLAM"], image.extraheader["OBJECT"]) == (2, 22, "HD1160")
    image.data, image.header["OBJECT"] = 2 * image.data, "renamed"
    image.write(tmp_path / "twice.fits")
    twice = charisdrp.Cube.open(tmp_path / "twice.fits")
    assert np.array_equal(twice.flux, 2 * equal.cube.flux) and twice.cards["OBJECT"][0] == "renamed"


def test_an_argument_without_effect_is_named(observation, calibdir, tmp_path, caplog):
    idle = {"crosstalk_scale": 0.5, "saveresid": True, "bg_scaling_without_mask": True, "nonlinear_threshold": None}
    getcube(observation.science, calibdir=calibdir, outdir=tmp_path, bgsub=False, **FAST, **idle)
    assert [record.getMessage().split()[1] for record in caplog.records] == list(idle)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dc_xtalk_correction": True}, "dc_xtalk_correction: is refused"),
        ({"read_idx": [5, 3]}, "read_idx: should be None or come after"),
        ({"read_idx": 3}, "read_idx should be"),
        ({"method": "best"}, "method: "),
        ({"calibdir": None}, "needs both filename and calibdir"),
    ],
)
def test_a_bad_argument_is_refused_by_name(observation, calibdir, tmp_path, arguments, message):
    with pytest.raises(CharisdrpError, match=message):
        getcube(**{"filename": observation.science, "calibdir": calibdir, "outdir": tmp_path, **arguments})
    assert not any(tmp_path.iterdir())


def test_what_a_calibration_cannot_honour_is_refused(observation, setup, tmp_path):
    image, _ = buildcalibrations.read_in_file(observation.flat, setup, mask=observation.reference.good_pixels)
    assert np.sum(image.data * (image.ivar > 0)) == pytest.approx(observation.laser_light().sum(), rel=0.05)
    with pytest.raises(ValueError, match="read-only"):
        image.data[0] = 0
    for arguments in ({"stellar_temperature": 5000}, {"mask": np.ones(image.data.shape)}):
        with pytest.raises(CharisdrpError, match=f"{next(iter(arguments))}.* is refused"):
            buildcalibrations(image, setup, 1550, outdir=tmp_path, **arguments)
    with pytest.raises(CharisdrpError, match="is not from CHARIS in H"):
        getcube(filename=observation.science, calibdir=tmp_path, instrument=instruments.CHARIS("H"))


def test_the_migration_page_names_every_argument():
    page = (Path(__file__).parents[2] / "docs" / "migrating.md").read_text()
    codes = (function.__code__ for function in (getcube, buildcalibrations, compat.read_in_file))
    assert [name for code in codes for name in code.co_varnames[: code.co_argcount] if f"`{name}`" not in page] == []
