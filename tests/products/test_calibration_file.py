import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Calibration, InputError, Reference
from charisdrp.instruments import MINI
from charisdrp.products.background import Background

TINY = replace(MINI, name="TINY", detector=replace(MINI.detector, shape=(4, 6)))
INSTRUMENTS = {"TINY": TINY}
ALIGNMENT = np.array([[-0.25, 1e-3, 2e-3], [-2.5, -2e-3, 1e-3]])
RATE = np.arange(24, dtype=np.float32).reshape(4, 6)


def write_reference(root):
    """Opening a calibration checks the identity of these files, not their content."""
    (root / "TINY/Broadband").mkdir(parents=True)
    for name in ("mask.fits", "Broadband/lamsol.dat", "Broadband/hires_psflets_lam1550.fits"):
        (root / "TINY" / name).write_text(name)
    return root


def make_calibration(root):
    return Calibration(
        reference=Reference(root, TINY, TINY.modes["Broadband"]),
        alignment=ALIGNMENT,
        cards={"CAL_DX": (-0.25, "Pixels")},
        background=Background(rate=RATE, ivar=RATE + 1, mode_name="ND"),
    )


def assert_is_whole(calibration):
    assert (calibration.instrument, calibration.mode.name) == (TINY, "Broadband")
    assert (calibration.cards, calibration.background.mode_name) == ({"CAL_DX": (-0.25, "Pixels")}, "ND")
    np.testing.assert_array_equal(calibration.alignment, ALIGNMENT, strict=True)
    np.testing.assert_array_equal(calibration.background.rate, RATE, strict=True)
    np.testing.assert_array_equal(calibration.background.ivar, RATE + 1, strict=True)


@pytest.fixture
def root(tmp_path):
    return write_reference(tmp_path / "référence [1] 'a'")


@pytest.fixture
def folder(tmp_path, root):
    make_calibration(root).write(tmp_path / "calibration.fits", "{}")
    return tmp_path


def test_round_trip(folder, root):
    loaded = Calibration.open(folder, INSTRUMENTS)
    assert_is_whole(loaded)
    assert loaded.reference.root == root


def test_file_is_valid_fits(folder, fitsverify):
    fitsverify(folder / "calibration.fits")


def test_stored_version_1_still_opens(root):
    assert_is_whole(Calibration.open(Path(__file__).with_name("stored_calibration_1"), INSTRUMENTS, root))


def test_background_outlives_its_file_and_travels_to_workers(folder):
    background = Calibration.open(folder, INSTRUMENTS).background
    (folder / "calibration.fits").unlink()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(background)).rate, RATE)


def test_relative_root_is_remembered_as_absolute_and_background_may_be_absent(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replace(make_calibration(Path(root.name)), background=None).write(tmp_path / "calibration.fits", "{}")
    monkeypatch.chdir(root)
    loaded = Calibration.open(tmp_path, INSTRUMENTS)
    assert (loaded.reference.root, loaded.background) == (root, None)


def test_moved_reference_data_needs_its_new_place(folder, root):
    moved = shutil.move(root, folder / "moved")
    with pytest.raises(InputError, match=r"TINY: .* is not here; name its new place with --reference"):
        Calibration.open(folder, INSTRUMENTS)
    assert Calibration.open(folder, INSTRUMENTS, moved).reference.root == moved


@pytest.mark.parametrize(
    ("name", "spoil", "change"),
    [
        ("Broadband/lamsol.dat", lambda path: path.write_text(path.read_text().upper()), "changed"),
        ("mask.fits", Path.unlink, "gone missing"),
        ("Broadband/hires_psflets_lam1600.fits", Path.touch, "been added"),
    ],
)
def test_changed_reference_file_is_named(folder, root, name, spoil, change):
    spoil(root / "TINY" / name)
    with pytest.raises(InputError, match=f"{name}: this reference file has {change} since"):
        Calibration.open(folder, INSTRUMENTS)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (Path.unlink, "holds no calibration.fits"),
        (lambda path: path.write_bytes(path.read_bytes()[:-2880]), "cut off"),
        (lambda path: path.write_bytes(path.read_bytes()[:2880]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"root"', b'"r00t"')), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"TINY"', b'"HUGE"')), "HUGE, and no installed"),
        (lambda path: fits.writeto(path, RATE, overwrite=True), "not a calibration"),
        (lambda path: fits.setval(path, "CALFMT", value=2), "format version 2.*upgrade"),
    ],
)
def test_unusable_calibration_is_refused_with_the_cause(folder, spoil, cause):
    spoil(folder / "calibration.fits")
    with pytest.raises(InputError, match=cause):
        Calibration.open(folder, INSTRUMENTS)
