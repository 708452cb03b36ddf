from functools import partial
from pathlib import Path

import pytest

from .helpers import copy_raw


@pytest.fixture
def doubting(reduce, observation, monkeypatch):
    Path("flats.yaml").write_text(
        "select: {frame: flat}\nsteps: [fit_ramp, mask_bad_pixels, fit_alignment, doubt_flat]"
    )
    Path("stars.yaml").write_text("select: {frame: science}\nsteps: [fit_ramp, extract_optimal, doubt_cube]")
    monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    plugin = Path(__file__).with_name("doubting_plugin.py")
    return partial(reduce, "--reference", observation.reference.root, "--plugin", plugin)


def test_each_reason_is_told_and_only_strict_fails_on_it_also_when_resumed(doubting, observation):
    copy_raw(observation.flat, "flat", hour=0), copy_raw(observation.science, "good", hour=1)
    assert doubting("--strict").status == 0
    copy_raw(observation.science, "odd", hour=2, QUALM="a <moth> flew by")
    first, resumed = doubting(), doubting("--strict")
    assert (first.status, first.made, resumed.status, resumed.made) == (0, ["odd_cube.fits"], 1, [])
    for run in (first, resumed):
        assert "suspect: odd.fits: a <moth> flew by" in run.err
        assert "verdicts: 2 good, 1 suspect" in run.out
    assert Path("reduced/report.html").read_text().count("a &lt;moth&gt; flew by") == 1


def test_a_suspect_flat_serves_only_for_want_of_a_good_one(doubting, observation):
    copy_raw(observation.flat, "near", hour=5, QUALM="the laser hopped"), copy_raw(observation.science, "star", hour=6)
    assert "suspect: near.fits, star.fits: " in doubting().err
    copy_raw(observation.flat, "far", hour=0)
    assert "suspect: near.fits: the laser hopped" in doubting().err
    row = doubting("--dry-run").table["star"]
    assert (row["calibration"], row["state"]) == ("far", "done")


def test_a_dark_that_is_left_out_does_not_set_its_flat_aside(doubting, observation):
    copy_raw(observation.flat, "near", hour=5, QUALM="lamp.fits is left out of the darks: it shows light")
    copy_raw(observation.flat, "far", hour=0), copy_raw(observation.science, "star", hour=6)
    assert "suspect: near.fits: lamp.fits is left out" in doubting().err
    row = doubting("--dry-run").table["star"]
    assert (row["calibration"], row["state"]) == ("near", "done")
