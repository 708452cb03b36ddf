from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from charisdrp.files.text import MAX_LISTED
from charisdrp.night.matching import MAX_DARKS, Timeline
from charisdrp.night.survey import FrameSummary, InputFile

from .helpers import write_header

BACKGROUND = ["--set", "subtract_background.enabled=true"]


@pytest.fixture
def plan(reduce):
    return lambda *arguments: reduce("--dry-run", *arguments)


def column(run, title):
    return {name: row[title] for name, row in run.table.items()}


def test_each_frame_gets_the_nearest_flat_of_its_optics_and_nothing_is_written(plan):
    for name, mode, hour in [("dusk", "Broadband", 0), ("dawn", "Broadband", 10), ("flat_h", "H", 1)]:
        write_header(name, "flat", mode, hour)
    for name, mode, hour in [("early", "Broadband", 2), ("late", "Broadband", 6), ("nd", "ND", 9), ("h", "H", 10)]:
        write_header(name, "science", mode, hour)
    run = plan()
    assert run.status == 0
    calibrations = column(run, "calibration")
    assert [calibrations[name] for name in ("early", "late", "nd", "h")] == ["dusk", "dawn", "dawn", "flat_h"]
    assert "nearest of 2, 4.0 h after" in run.table["late"]["reason"]
    assert (run.table["dusk"]["recipe"], run.table["nd"]["recipe"]) == ("calibrate", "science")
    assert [path.name for path in Path().iterdir()] == ["raw"]


@given(st.lists(st.integers(0, 99), min_size=1), st.integers(-9, 109))
def test_the_search_agrees_with_trying_every_flat(times, time):
    def at(mjd):
        return FrameSummary(InputFile(Path("a.fits"), None), mjd=mjd)

    (found,), _ = Timeline((at(one),) for one in times).nearest(at(time))
    assert found.mjd == min(sorted(times), key=lambda one: abs(one - time))


def test_a_frame_without_a_time_gets_the_flat_before_it_by_name(plan):
    write_header("n1", "flat"), write_header("n3", "flat"), write_header("n5", "flat"), write_header("n4", hour=None)
    row = plan().table["n4"]
    assert row["calibration"] == "n3"
    assert "by file name" in row["reason"]


def test_a_frame_without_a_flat_gets_the_criteria_and_the_rejected(plan):
    write_header("star", mode="K")
    write_header("other_mode", "flat", "H")
    write_header("other_instrument", "flat", "K", INSTRUME="CHARIS")
    write_header("modeless", "flat", "?")
    run = plan()
    assert run.status == 1
    for words in ("flat of MINI in the mode K", "other_mode.fits (mode H)", "(instrument CHARIS)", "(no mode)"):
        assert words in run.table["star"]["reason"]


def test_absent_reference_data_is_foreseen_and_is_the_cause_that_each_frame_gets(plan, reduce):
    for index in range(MAX_LISTED):
        write_header(f"other{index}", "flat", "H")
    write_header("flat", "flat", hour=1), write_header("star")
    assert plan().err.count("`charisdrp reference fetch`") == 1
    last = reduce().err.splitlines()[-1]
    assert "star.fits: has no calibration" in last and "rejected: flat.fits" in last
    assert "`charisdrp reference fetch`" in last and "--corrections" not in last


def test_nd_never_gets_a_broadband_background(plan):
    write_header("flat", "flat"), write_header("dark", "dark"), write_header("bb"), write_header("nd", mode="ND")
    table = plan(*BACKGROUND).table
    assert table["bb"]["calibration"] == "flat+dark"
    assert table["nd"]["state"] == "failed"
    assert "dark of MINI in the mode ND; rejected: dark.fits (mode Broadband)" in table["nd"]["reason"]
    write_header("dim", "dark", "ND", hour=9)
    assert plan(*BACKGROUND).table["nd"]["calibration"] == "flat+dim"


def test_a_few_darks_of_any_mode_join_each_flat_that_a_frame_uses(plan):
    write_header("flat", "flat", "H"), write_header("spare", "flat", "K"), write_header("star", mode="H", hour=9)
    for index in range(5):
        write_header(f"d{index}", "dark", hour=1 + index / 60)
    write_header("dawn", "dark", hour=10)
    for recipe in ("science", "ramp"):
        calibrations = column(plan("--recipe", recipe), "calibration")
        assert {name for name in calibrations if "+" in calibrations[name]} == {"star", "d0", "d1", "d2"}
        assert calibrations["star"] == "flat+d0"
    Path("raw/flat.fits").unlink()
    assert column(plan("--recipe", "ramp"), "state")["star"] == "to do"


def test_a_recipe_for_flats_that_asks_for_no_darks_gets_none(plan, monkeypatch):
    monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    Path("mine.yaml").write_text("select: {frame: flat}\nsteps: [fit_ramp, fit_alignment]")
    write_header("flat", "flat"), write_header("dark", "dark"), write_header("star")
    assert column(plan(), "calibration") == {"flat": "flat", "star": "flat", "dark": "-"}


def test_a_background_is_the_start_of_the_nearest_series_of_darks(plan):
    write_header("flat", "flat"), write_header("far", "dark", hour=0), write_header("star", hour=5)
    for index in range(MAX_DARKS + 1):
        write_header(f"d{index}", "dark", hour=6 + index / 60)
    used = {name for name, calibration in column(plan(*BACKGROUND), "calibration").items() if calibration == "flat+d0"}
    assert used == {"star", *(f"d{index}" for index in range(MAX_DARKS))}


def test_a_users_recipe_wins_and_a_tie_names_both(plan, monkeypatch):
    monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    write_header("flat", "flat", "H"), write_header("star", mode="H")
    recipe = "select: {frame: science, modes: H}\nsteps: [fit_ramp, extract_optimal]"
    Path("mine.yaml").write_text(recipe)
    assert plan().table["star"]["recipe"] == "mine"
    assert column(plan("--recipe", "classic"), "recipe") == {"flat": "calibrate", "star": "classic"}
    Path("yours.yaml").write_text(recipe)
    run = plan()
    assert run.status == 1
    assert "mine.yaml" in run.table["star"]["reason"] and "yours.yaml" in run.table["star"]["reason"]
    Path("yours.yaml").write_text(recipe.replace("frame: science, ", ""))
    assert "makes no calibration" in plan().table["flat"]["reason"]


def test_corrections_mend_and_skip_frames(plan):
    for name in ("a1", "a2", "a3", "b1", "b2"):
        write_header(name, mode="?", OBJECT="TEST", INSTRUME="?")
    Path("raw/junk.fits").write_text("junk")
    Path("fix.yaml").write_text(
        """
        "*": {header: {INSTRUME: MINI}, mode: h}
        a1.fits: {header: {object: 1550nm}}
        a2: {frame: dark}
        raw/b?.fits: {mode: K}
        b2: {wavelengths_nm: 2346}
        junk.fits: {skip: yes}
        typo.fits: {skip: yes}
        """
    )
    run = plan("--corrections", "fix.yaml")
    assert run.status == 0
    assert {name: (row["mode"], row["frame"], row["calibration"]) for name, row in run.table.items()} == {
        "a1": ("H", "flat", "a1"),
        "a2": ("H", "dark", "b2+a2"),
        "a3": ("H", "science", "a1+a2"),
        "b1": ("K", "science", "b2+a2"),
        "b2": ("K", "flat", "b2"),
        "junk": ("-", "-", "-"),
    }
    assert "fix.yaml:8: no file matches 'typo.fits'" in run.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {skpi: true}", "did you mean 'skip'"),
        ("a: {frame: bias}", "fix.yaml:1: a.frame"),
        ("- a", "should hold lines such as"),
        ("a: skip", "should be keys with values"),
        ("a: {mode: Broadbnd}", "did you mean 'Broadband'"),
    ],
)
def test_a_faulty_correction_is_named(plan, text, words):
    write_header("a")
    Path("fix.yaml").write_text(text)
    run = plan("--corrections", "fix.yaml")
    assert run.status == 1
    assert words in run.out + run.err


def test_namesakes_are_refused_unless_they_are_flats(plan):
    Path("more").mkdir()
    for folder, hour in (("raw", 0), ("more", 24)):
        write_header("flat", "flat", hour=hour, folder=folder), write_header("same", hour=hour, folder=folder)
    write_header("late", hour=23)
    run = plan("more", "raw/../raw")
    assert run.out.count("would write the same products") == 2
    assert run.table["late"]["calibration"] == run.table["more/flat"]["calibration"] == "flat~2"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], "nowhere: is not a readable folder"),
        (["--output", "raw"], "never written to"),
        (["--recipe", "sceince"], "did you mean 'science'"),
        (["--recipe", "calibrate"], "combines many files"),
        (["--set", "fit_shfit.degree=1"], "did you mean 'fit_shift'"),
        (["--set", "fit_shift.degree=99"], "fit_shift.degree"),
        (["--output", "raw/a.fits/b"], "cannot be written"),
        (["--scheduler", " "], "needs an address"),
    ],
)
def test_a_wrong_command_gets_one_message(reduce, arguments, words):
    write_header("a")
    run = reduce(*arguments)
    assert (run.status, run.err.count("error:")) == (1, 1)
    assert words in run.err


def test_a_setting_that_reaches_no_frame_gets_a_warning(plan):
    write_header("flat", "flat")
    assert "fit_shift.degree=1: has no effect" in plan("--set", "fit_shift.degree=1").err
    assert "no effect" not in plan("--set", "fit_alignment.wavelengths_nm=1550").err


def test_a_folder_without_raw_files_is_an_error(reduce):
    Path("raw/._a.fits").write_text("hidden")
    assert "no FITS files" in reduce().err
