import errno
import fcntl
import importlib
import json
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import Cube
from charisdrp.engine import registry
from charisdrp.engine.registry import Origin
from charisdrp.engine.running import pipeline
from charisdrp.testing import Electronics

from .. import toy_plugin
from .helpers import PROGRAM, copy_raw, wait_for

FLAT = "calibrations/flat/calibration.fits"
BACKGROUND = ["--set", "subtract_background.enabled=true"]


@pytest.fixture(autouse=True)
def _night(_own_folder, observation):
    copy_raw(observation.flat, "flat", hour=0)
    copy_raw(observation.science, "a", hour=1)


def test_a_night_gives_the_cubes_of_run_and_leaves_the_raw_files_alone(reduce, observation):
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path("raw").iterdir()}
    run = reduce("--reference", observation.reference.root)
    assert (run.status, run.made) == (0, ["a_cube.fits", FLAT])
    calibration = charisdrp.run("calibrate", "raw/flat.fits", reference=observation.reference.root).calibration
    expected = charisdrp.run("science", "raw/a.fits", calibration=calibration).cube
    np.testing.assert_array_equal(Cube.open("reduced/a_cube.fits").flux, expected.flux)
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path("raw").iterdir()} == before


def test_only_what_a_change_affects_is_done_again(quickly, observation):
    assert quickly().made == ["a_cube.fits", FLAT]
    shutil.copy("reduced/a_cube.fits", "raw"), Path("raw/folder.fits").mkdir()
    run = quickly()
    assert (run.status, run.made) == (0, [])
    copy_raw(observation.science, "b", hour=9)
    assert {name: row["state"] for name, row in quickly("--dry-run").table.items()} == {
        "flat": "done",
        "a": "done",
        "b": "to do",
        "a_cube": "skipped",
    }
    assert quickly().made == ["b_cube.fits"]
    copy_raw(observation.flat, "dawn", hour=10)
    assert quickly().made == ["b_cube.fits", "calibrations/dawn/calibration.fits"]
    copy_raw(observation.science, "a", hour=2)
    assert quickly().made == ["a_cube.fits"]
    os.utime("raw/flat.fits", (1, 1))
    assert quickly().made == [FLAT]  # it comes out the same, so its cubes stay
    copy_raw(observation.flat, "flat", hour=0.5)
    assert quickly().made == ["a_cube.fits", FLAT]
    Path("reduced/a_cube.fits").write_bytes(b"damaged"), Path("reduced/b_cube.fits").unlink()
    assert quickly().made == ["a_cube.fits", "b_cube.fits"]
    Path("fix.yaml").write_text("b: {header: {OBJECT: Vega}}")
    assert quickly("--corrections", "fix.yaml").made == ["b_cube.fits"]
    assert Cube.open("reduced/b_cube.fits").cards["OBJECT"][0] == "Vega"
    assert len(list(Path("reduced/report_files").glob("*.json"))) == 2
    shutil.rmtree("reduced/report_files"), Path("reduced/.charisdrp/frames/b.json").write_text('{"fing')
    assert quickly().made == ["b_cube.fits"]
    assert len(list(Path("reduced/report_files").glob("*.json"))) == 2


def test_darks_that_arrive_mask_their_hot_pixels_in_a_recipe_without_a_background(quickly, observe):
    worn = observe(electronics=Electronics(new_hot_pixel_share=2e-3))
    copy_raw(worn.flat, "flat", hour=0), copy_raw(worn.science, "a", hour=1)
    quickly("--recipe", "ramp")
    before = fits.getdata("reduced/a_ramp.fits", "IVAR") == 0
    copy_raw(worn.darks[0], "dark", hour=0.5, Y_FLTNAM="K")
    assert quickly("--recipe", "ramp").made == ["a_ramp.fits", "calibrations/flat+dark/calibration.fits"]
    after = fits.getdata("reduced/a_ramp.fits", "IVAR") == 0
    assert (after & ~before).mean() == pytest.approx(2e-3, rel=0.3)


def test_recipes_versions_and_reference_data_count_as_changes(quickly, observation, monkeypatch):
    quickly()
    setting = "--set", "fit_ramp.noise_fraction=0.1"
    assert quickly(*setting).made == ["a_cube.fits"]
    copy = Path(shutil.copytree(observation.reference.root, "moved"))
    assert quickly(*setting, "--reference", copy).made == []
    with (copy / "MINI/Broadband/lamsol.dat").open("a") as file:
        file.write("# edited\n")
    assert quickly(*setting, "--reference", copy).made == ["a_cube.fits", FLAT]
    monkeypatch.setattr(pipeline, "BUILT_IN", Origin("a later charisdrp", "99"))
    assert quickly(*setting, "--reference", copy).made == ["a_cube.fits", FLAT]


def test_a_plugin_whose_code_changes_under_one_version_counts_as_a_change(quickly, monkeypatch):
    code = Path(shutil.copy(Path(__file__).with_name("doubting_plugin.py"), "editable.py"))
    monkeypatch.syspath_prepend(Path.cwd())
    point = SimpleNamespace(name="editable", module="editable", dist=SimpleNamespace(name="editable", version="1.0"))
    point.load = partial(importlib.import_module, "editable")
    points = [*registry.metadata.entry_points(group="charisdrp"), point]
    monkeypatch.setattr(registry.metadata, "entry_points", lambda group: points)
    Path("mine.yaml").write_text("steps: [fit_ramp, extract_optimal, doubt_cube]")
    assert [quickly("--recipe", "mine.yaml").made for _ in range(2)] == [["a_cube.fits", FLAT], []]
    code.write_text(code.read_text() + "# edited")
    assert quickly("--recipe", "mine.yaml").made == ["a_cube.fits"]


def test_bad_files_are_named_and_the_next_best_calibration_serves(quickly, observation):
    copy_raw(observation.science, "no_flat", hour=1, OBJECT="1550nm")
    copy_raw(observation.darks[0], "dark", hour=0)
    for name, source in (("cut_dark", observation.darks[1]), ("cut", observation.science)):
        os.truncate(copy_raw(source, name, hour=0), 100_000)
    Path("raw/empty.fits").touch()
    Path("raw/dangling.fits").symlink_to("nowhere")
    run = quickly(*BACKGROUND)
    assert run.status == 1
    assert run.made == ["a_cube.fits", "calibrations/flat+dark/calibration.fits", FLAT]
    named = {Path(line.split(": ")[1]).stem for line in run.err.splitlines()}
    assert named == {"no_flat", "cut_dark", "cut", "empty", "dangling"}
    cards = Cube.open("reduced/a_cube.fits").cards
    assert [cards[key][0] for key in ("CALFNAME", "BKGND001", "BGSUB")] == ["flat.fits", "dark.fits", True]
    assert "is empty" in Path("reduced/report.html").read_text()


def test_files_that_it_did_not_make_are_kept(quickly):
    Path("reduced").mkdir()
    Path("reduced/a_cube.fits").write_text("mine")
    assert "exists already" in quickly().err
    assert quickly("--recipe", "ramp").made == ["a_ramp.fits"]
    assert "exists already" in quickly().err  # having made one product of a frame gives no right to another
    assert Path("reduced/a_cube.fits").read_text() == "mine"
    assert quickly("--overwrite").made == ["a_cube.fits"]
    assert quickly("--recipe", "ramp").made == ["a_ramp.fits"]
    Path("reduced/report.html").write_text("mine")
    assert "is no report" in quickly().err


def test_a_namesake_from_another_night_does_not_replace_a_cube(quickly, observation):
    quickly()
    Path("moved").mkdir()
    Path("raw/a.fits").rename("moved/a.fits")
    os.utime("moved/a.fits", (1, 1))
    assert quickly("moved").made == ["a_cube.fits"]
    Path("moved/a.fits").unlink()
    copy_raw(observation.science, "a", hour=25)
    run = quickly()
    assert (run.status, run.made) == (1, [])
    assert "is of another exposure" in run.err and "moved/a.fits" in run.err
    assert quickly("--overwrite").made == ["a_cube.fits"]


def test_what_version_0_1_recorded_is_redone_in_place_though_times_have_moved_and_the_files_too(quickly, observation):
    Path("reduced/.charisdrp/frames").mkdir(parents=True)
    Path("reduced/a_cube.fits").write_text("old")
    header = charisdrp.describe(shutil.copy(observation.science, "raw/a.fits")).header
    record = {
        "raw_path": "/elsewhere/a.fits",
        "exposure": str((header["MJD-STR"] + header["MJD-END"]) / 2),
        "claimed": ["a_cube.fits"],
        "fingerprint": "0" * 64,
        "products": {"a_cube.fits": [3, Path("reduced/a_cube.fits").stat().st_mtime_ns]},
        "cubes": ["a_cube.fits"],
        "warnings": [],
    }
    Path("reduced/.charisdrp/frames/a.json").write_text(json.dumps(record))
    run = quickly()
    assert (run.status, run.made) == (0, ["a_cube.fits", FLAT])


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_with_a_way_on(quickly, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    run = quickly()
    assert run.status == 1 and "has no locks" in run.err and "--no-lock" in run.err
    assert quickly("--no-lock").made == ["a_cube.fits", FLAT]


def test_a_mixed_folder_with_several_products_to_a_file(reduce, observation, monkeypatch):
    toy_plugin.write_reference(Path(shutil.copytree(observation.reference.root, "both")))
    toy_plugin.write_raw(Path("raw/toy_flat.fits"), "7", kind="flat"), toy_plugin.write_raw(Path("raw/toy.fits"), "1 2")
    Path("toy_flats.yaml").write_text("select: {instrument: TOY, frame: flat}\nsteps: [add_up, align]")
    Path("toys.yaml").write_text("select: {instrument: TOY, frame: science}\nsteps: [locate, each_read, record]")
    monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    arguments = "--reference", "both", "--plugin", toy_plugin.__file__
    assert set(reduce(*arguments).made) >= {"a_cube.fits", "toy_0.json", "toy_1.json"}
    assert toy_plugin.stored(Path("reduced/toy.json"))["value"][0] == 7
    Path("reduced/toy_1.json").unlink()
    assert reduce(*arguments).made == ["toy.json", "toy_0.json", "toy_1.json"]


def test_a_second_run_is_kept_out_and_a_killed_one_is_carried_on(reduce, observation):
    copy_raw(observation.science, "b", hour=2)
    Path("raw/b.trap").touch()
    Path("traced.yaml").write_text("steps: [fit_ramp, extract_optimal, leave_trace]")
    plugin = Path(__file__).with_name("stalling_plugin.py")
    arguments = "--reference", observation.reference.root, "--recipe", "traced.yaml", "--plugin", plugin
    with subprocess.Popen([*PROGRAM, "reduce", "raw", "--no-groups", *arguments]) as first:
        try:
            wait_for(Path("raw/caught").exists)
            second = reduce(*arguments)
        finally:
            first.kill()
    assert second.status == 1
    assert "another `charisdrp reduce` is writing here" in second.err
    assert not list(Path("reduced").glob("b_*"))
    assert list(Path("reduced").glob("*.partial"))
    assert reduce(*arguments).made == ["b_cube.fits", "b_threads.txt"]
    assert not list(Path("reduced").rglob("*.partial"))
