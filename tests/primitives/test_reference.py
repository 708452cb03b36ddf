"""The `reference` recipe on simulated flats, against the model that they were drawn from."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from charisdrp.cli import invoke
from charisdrp.errors import CharisdrpError
from charisdrp.primitives.reference import FindSpots, FitWavelengthSolution, MeasureLensletFlat, ReconstructPsflets
from charisdrp.products.reference import Reference
from charisdrp.testing import Conditions, Observation

WAVELENGTHS_NM = (1150, 1350, 1550, 1750, 1950, 2150, 2400)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return Observation(tmp_path_factory.mktemp("night"), conditions=Conditions(dy_px=-3.0, background_rate=1.0))


@pytest.fixture(scope="module")
def paths(night):
    return [night.write_flat(nm, brightness=5000) for nm in WAVELENGTHS_NM]


@pytest.fixture(scope="module")
def base(night, tmp_path_factory):
    """With nothing but the mask, the pixel flat and the throughput."""
    root = tmp_path_factory.mktemp("base") / "reference"
    shutil.copytree(night.reference.root, root, ignore=shutil.ignore_patterns("hires*", "lamsol*", "lensletflat*"))
    return replace(night.reference, root=root)


@pytest.fixture(scope="module")
def flats(night, base):
    def flat(nm):
        ramp = night.ramp(night.laser_light([nm]), draw=nm)
        frame = replace(ramp.frame, path=ramp.frame.path.with_name(f"at{nm}.fits"), laser_wavelengths_nm=(nm,))
        return FindSpots().run(replace(ramp, frame=frame), base)

    return [flat(nm) for nm in WAVELENGTHS_NM]


@pytest.fixture(scope="module")
def built(night, paths, tmp_path_factory):
    """Over a folder that holds another mode, and an older Broadband."""
    root = tmp_path_factory.mktemp("built")
    for name in ("H/lamsol.dat", "Broadband/hires_psflets_lam1234.fits", "Broadband/notes.txt"):
        (root / "MINI" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "MINI" / name).write_text("older")
    words = ["run", "reference", *paths[::-1], "--reference", night.reference.root, "--output", root]
    assert invoke(words) == 1
    assert invoke([*words, "--overwrite", "--set", "reconstruct_psflets.regions=3"]) == 0
    return Reference(root, night.instrument, night.reference.mode)


def test_the_folder_is_complete_and_nothing_else_is_lost(built, night):
    assert built.psflets.images.shape == (len(WAVELENGTHS_NM), 3, 3, 126, 126)
    assert tuple(built.psflets.wavelengths_nm) == WAVELENGTHS_NM
    for part in ("good_pixels", "pixel_flat", "throughput"):
        assert np.array_equal(getattr(built, part), getattr(night.reference, part))
    for name in ("H/lamsol.dat", "Broadband/notes.txt"):
        assert (built.instrument_folder / name).read_text() == "older"
    for name in ("positions", "psflets", "lensletflat"):
        assert (built.mode_folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_lenslet_flat_is_the_true_one(built, night):
    true = night.reference.lenslet_flat
    assert np.array_equal(built.lenslet_flat > 0, true > 0)
    assert np.sqrt(np.mean((built.lenslet_flat - true)[true > 0] ** 2)) < 0.007


def test_the_new_data_predicts_a_wavelength_that_it_has_not_seen(built, night, tmp_path):
    still = Observation(tmp_path, reference_root=built.root, conditions=Conditions(dx_px=0, dy_px=0, dphi_rad=0))
    true = night.laser_light([1655]) - night.laser_light([1655], brightness=0)
    assert np.linalg.norm(still.laser_light([1655]) - true) < 0.03 * np.linalg.norm(true)


@pytest.mark.parametrize("numbering_nm", [None, 1200, 2300])
def test_without_a_solution_the_middle_lenslet_is_nearest_the_centre(flats, base, night, numbering_nm):
    solution = FitWavelengthSolution(numbering_nm=numbering_nm).run(flats, base).solution
    x, y = solution.positions(numbering_nm or np.sqrt(1140 * 2410), *base.instrument.grid.coordinates())
    assert np.argmin(np.hypot(x - 255.5, y - 255.5)) == x.size // 2
    linear = np.s_[:, [1, 4]]
    assert solution.coefficients[3][linear] == pytest.approx(
        night.reference.solution.coefficients[12][linear], abs=0.03
    )


def test_the_numbering_survives_a_shift_of_over_a_pitch(flats, night, tmp_path, monkeypatch):
    for name in ("positions", "psflets", "lenslet_flat"):  # slow, and `built` draws them
        monkeypatch.setattr(f"charisdrp.algorithms.characterization.plots.plot_{name}", lambda *_: b"")
    shutil.copytree(night.reference.root, tmp_path / "base")
    moved = replace(night.reference, root=tmp_path / "base")
    table = np.loadtxt(moved.mode_folder / "lamsol.dat")
    table[:, 1] += 17
    np.savetxt(moved.mode_folder / "lamsol.dat", table)
    models = ReconstructPsflets(regions=1).run(FitWavelengthSolution().run(flats[::2], moved), moved)
    MeasureLensletFlat().run(models, moved).write(tmp_path / "MINI.new", "{}")
    flat = fits.getdata(tmp_path / "MINI.new/Broadband/lensletflat.fits")
    assert np.abs(flat - night.reference.lenslet_flat).max() < 0.05
    assert np.loadtxt(tmp_path / "MINI.new/Broadband/lamsol.dat")[1, 1] == pytest.approx(table[11, 1] - 16.4, abs=0.3)


def test_wavelengths_may_come_from_the_recipe(flats, base):
    unnamed = [replace(flat, frame=replace(flat.frame, laser_wavelengths_nm=())) for flat in flats]
    with pytest.raises(CharisdrpError, match=r"at1150\.fits: its header names no wavelength"):
        FitWavelengthSolution().run(unnamed, base)
    given = FitWavelengthSolution(wavelengths_nm=WAVELENGTHS_NM[::-1]).run(unnamed[::-1], base)
    assert np.array_equal(given.solution.coefficients, FitWavelengthSolution().run(flats, base).solution.coefficients)


def test_flats_that_span_too_little_of_the_band_get_a_warning(flats, base, caplog):
    FitWavelengthSolution().run(flats, base)
    assert not caplog.text
    FitWavelengthSolution().run(flats[:5], base)
    assert "the flats span 1150 to 1950 nm, but Broadband spans 1140 to 2410 nm" in caplog.text


@pytest.mark.parametrize(
    ("count", "wavelengths_nm", "message"),
    [
        (3, None, r"too few wavelengths in .*at1150\.fits.*at least 4"),
        (7, (1150, 1350), "2 values for 7 flats"),
        (4, (1150, 1350, 1350, 1750), r"at1550\.fits: repeats 1350 nm"),
        (4, (1150, 1350, 155, 1750), r"at1550\.fits: 155 nm is far outside"),
        (7, (1150, 1350, 1550, 1650, 1950, 2150, 2400), r"at1750\.fits: its spots lie"),
        (7, (1150, 1350, 2050, 1750, 1950, 2150, 2400), r"at1550\.fits: its spots lie"),
    ],
)
def test_a_wrong_sequence_is_refused(flats, base, count, wavelengths_nm, message):
    with pytest.raises(CharisdrpError, match=message):
        FitWavelengthSolution(wavelengths_nm=wavelengths_nm).run(flats[:count], base)


@pytest.mark.parametrize("light", ["none", "even", "star", "two lasers"])
def test_a_frame_without_spots_is_named(night, base, light):
    if light in ("none", "even"):
        image = np.full(base.instrument.detector.shape, 500.0 * (light == "even"))
    else:
        image = night.light if light == "star" else night.laser_light([1200, 1900])
    with pytest.raises(CharisdrpError, match=r"CRSA00000100\.fits: shows no spots"):
        FindSpots().run(night.ramp(image), base)


def test_mixed_modes_are_named_and_nothing_is_written(paths, base, tmp_path, capsys):
    shutil.copyfile(paths[1], tmp_path / "other.fits")
    fits.setval(tmp_path / "other.fits", "Y_FLTNAM", value="H")
    words = ["run", "reference", paths[0], tmp_path / "other.fits", "--reference", base.root]
    assert invoke([*words, "--output", tmp_path / "out"]) == 1
    assert "other.fits: is in the mode H" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_more_regions_than_the_spots_can_fill_are_refused(flats, base):
    with pytest.raises(CharisdrpError, match=r"at1150\.fits: .* enough for 11 x 11 regions"):
        ReconstructPsflets(regions=40).run(FitWavelengthSolution().run(flats, base), base)
