"""A night that version 0.1.0 (commit fa8a21c) simulated and reduced, in a folder that has since moved.

The archive holds reference data, raw frames, the recipe that `check science` printed with `save_ramp` on, and all that
`reduce` wrote. It never changes. What charisdrp opens is held against what astropy and NumPy read.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from ruamel.yaml import YAML

import charisdrp
from charisdrp.cli import invoke
from charisdrp.engine.loading.loader import load_recipe
from charisdrp.engine.registry import Registry

from . import micro_plugin
from .micro_plugin import MICRO

SCIENCE, CUBE, RAMP = "raw/CRSA00000100.fits", "CRSA00000100_cube.fits", "CRSA00000100_ramp.fits"
CALIBRATION = Path("reduced/calibrations/CRSA00000001")
OPTIONS = ["--reference", "reference", "--plugin", micro_plugin.__file__]


@pytest.fixture(autouse=True)
def _night(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("stored_night_0.1.0.tar.xz")) as archive:
        for member in archive:
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    monkeypatch.chdir(tmp_path)
    shutil.copytree("reduced", "stored")


def assert_is_the_stored_cube_again(path):
    """Methods improve, so it need only agree about as well as the noise allows."""
    flux, stored, ivar = fits.getdata(path), fits.getdata(f"stored/{CUBE}"), fits.getdata(f"stored/{CUBE}", "IVAR")
    assert np.median((np.abs(flux - stored) * np.sqrt(ivar))[ivar > 0]) < 1
    assert np.median(flux[ivar > 0] / stored[ivar > 0]) == pytest.approx(1, abs=0.02)


def test_the_reference_folder_opens_whole():
    reference = charisdrp.Reference(Path("reference"), MICRO, MICRO.modes["Broadband"])
    folder = Path("reference/MICRO/Broadband")
    np.testing.assert_array_equal(reference.good_pixels, fits.getdata(folder.parent / "mask.fits") != 0)
    np.testing.assert_array_equal(reference.pixel_flat, fits.getdata(folder.parent / "pixelflat.fits"))
    np.testing.assert_array_equal(reference.lenslet_flat, fits.getdata(folder / "lensletflat.fits"))
    np.testing.assert_array_equal(reference.solution.wavelengths_nm, np.loadtxt(folder / "lamsol.dat")[:, 0])
    assert list(reference.psflets.wavelengths_nm) == [1140, 1775, 2410]


def test_the_calibration_opens_whole_and_reduces():
    calibration = charisdrp.Calibration.open(CALIBRATION, {"MICRO": MICRO}, Path("reference"))
    np.testing.assert_array_equal(calibration.alignment, fits.getdata(CALIBRATION / "calibration.fits", "ALIGNMENT"))
    stored = fits.getheader(CALIBRATION / "calibration.fits")["CAL_*"]
    assert {keyword: calibration.cards[keyword][0] for keyword in stored} == dict(stored)
    assert invoke(["run", "night.yaml", SCIENCE, "--calibration", CALIBRATION, *OPTIONS]) == 0
    assert_is_the_stored_cube_again(CUBE)


def test_the_cube_opens_whole():
    cube = charisdrp.Cube.open(f"stored/{CUBE}")
    opened = {"FLUX": cube.flux, "IVAR": cube.ivar, "QUALITY": cube.flags, **cube.extensions}
    with fits.open(f"stored/{CUBE}") as hdus:
        assert {hdu.name for hdu in hdus} == {"PRIMARY", "RAWHEAD", "PROVENANCE", *opened}
        for name, image in opened.items():
            np.testing.assert_array_equal(image, hdus[name].data)
        header = hdus[0].header
        assert cube.raw_header["FRAMEID"] == hdus["RAWHEAD"].header["FRAMEID"]
    np.testing.assert_allclose(cube.wavelengths_nm, np.geomspace(header["LAM_MIN"], header["LAM_MAX"], header["NLAM"]))
    assert all(cube.cards[keyword][0] == header[keyword] for keyword in ("MJD", "PARANG", "CAL_DX", "REDCHI2"))


def test_the_recipe_and_that_in_the_provenance_keep_every_value():
    provenance = json.loads(fits.getdata(f"stored/{CUBE}", "PROVENANCE").tobytes())
    written = YAML(typ="safe").load(Path("night.yaml"))
    for source, steps in (
        (Path("night.yaml"), written["steps"]),
        (provenance["recipe"], provenance["recipe"]["steps"]),
    ):
        for loaded, step in zip(load_recipe(source, Registry.load()).steps, steps, strict=True):
            ((name, values),) = (step if isinstance(step, dict) else {step: {}}).items()
            assert (loaded.name, loaded.primitive.model_dump(mode="json", include=set(values))) == (name, values)


def test_a_saved_ramp_keeps_its_images_and_their_meaning():
    assert invoke(["run", "night.yaml", SCIENCE, "--calibration", CALIBRATION, *OPTIONS]) == 0
    with fits.open(f"stored/{RAMP}") as stored, fits.open(RAMP) as new:
        for index, name in enumerate(("RATE", "IVAR", "FLAGS"), 1):
            assert stored[index].name == new[index].name == name
            assert (stored[index].data.dtype, stored[index].shape) == (new[index].data.dtype, new[index].shape)
        usable = stored["IVAR"].data > 0
        sigmas = np.abs(new["RATE"].data - stored["RATE"].data) * np.sqrt(stored["IVAR"].data)
        assert np.median(sigmas[usable]) < 1
        assert np.median(new["IVAR"].data[usable] / stored["IVAR"].data[usable]) == pytest.approx(1, rel=0.3)


def test_reduce_takes_its_folder_up_again_without_refusal(capsys):
    command = ["reduce", "raw", "--no-groups", "--recipe", "night.yaml", *OPTIONS]
    assert invoke(command) == 0, capsys.readouterr().err
    assert fits.getval(f"reduced/{CUBE}", "VERSION") == charisdrp.__version__
    assert_is_the_stored_cube_again(f"reduced/{CUBE}")
    assert sorted(Path("reduced").glob("**/CRSA*.fits")) == [Path("reduced", name) for name in (CUBE, RAMP)]
    written = Path(f"reduced/{CUBE}").stat().st_mtime_ns
    assert invoke(command) == 0
    assert Path(f"reduced/{CUBE}").stat().st_mtime_ns == written
