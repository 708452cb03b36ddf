import os
import shutil
from functools import partial
from pathlib import Path

import pytest

from charisdrp import Cube
from charisdrp.cli import invoke
from charisdrp.night import update

from .helpers import Run, copy_raw, write_group_recipes, write_header

SKY = {"DATA-TYP": "SKYFLAT"}


@pytest.fixture
def reduce(capsys, monkeypatch, observation):
    """With the group recipes `clean` and `roll`."""
    monkeypatch.setenv("CHARISDRP_RECIPES", ".")
    write_group_recipes()
    shutil.copy(Path(__file__).with_name("grouping_plugin.py"), "plugin.py")
    usual = "raw", "--reference", observation.reference.root, "--recipe", "quicklook", "--plugin", "plugin.py"
    return lambda *arguments: Run(invoke(["reduce", *usual, *arguments]), *capsys.readouterr())


@pytest.fixture
def star(observation):
    copy_raw(observation.flat, "flat", hour=0)
    return partial(copy_raw, observation.science, OBJECT="Vega")


def groups(run, title):
    return {name: row[title] for name, row in run.table.items() if row["frame"] == "group"}


def test_the_plan_parts_targets_and_modes_and_shares_the_sky(reduce):
    write_header("flat", "flat"), write_header("flat_h", "flat", "H")
    write_header("a1", OBJECT="A"), write_header("a2", OBJECT="A"), write_header("a3", mode="H", OBJECT="A")
    write_header("b", OBJECT="../B"), write_header("sky", OBJECT="A", **SKY), write_header("pdi", X_CHAWOL="IN")
    reasons = {name.replace("MINI, ", ""): row for name, row in groups(reduce("--dry-run"), "reason").items()}
    assert reasons == {
        "clean of A, Broadband": "2 frames, with 1 sky frame",
        "clean of A, H": "1 frame",
        "clean of ../B, Broadband": "1 frame, with 1 sky frame",
        "roll of A, Broadband": "2 frames, after clean",
        "roll of A, H": "1 frame, after clean",
        "roll of ../B, Broadband": "1 frame, after clean",
    }
    assert not groups(reduce("--dry-run", "--no-groups"), "reason")


@pytest.mark.parametrize(("name", "words"), [("claen", "did you mean 'clean'"), ("roll", "circle")])
def test_a_group_recipe_that_builds_on_nothing_fails_alone(reduce, name, words):
    write_header("flat", "flat"), write_header("a")
    Path("roll.yaml").write_text(Path("roll.yaml").read_text().replace("of: clean", f"of: {name}"))
    run = reduce("--dry-run")
    assert (run.status, sorted(groups(run, "state").values())) == (1, ["failed", "to do"])
    assert words in run.out


def test_a_group_recipe_that_gathers_nothing_runs_on_each_member(reduce, star):
    star("a", hour=1), star("b", hour=2)
    Path("roll.yaml").unlink()
    Path("clean.yaml").write_text("select: {frame: science}\ngroup: {}\nsteps: [halve]")
    assert reduce().status == 0
    for name in "ab":
        half, whole = (Cube.open(f"reduced/{name}_{suffix}.fits") for suffix in ("half", "cube"))
        assert whole.flux.any() and (2 * half.flux == whole.flux).all()


def test_groups_run_after_their_members_and_again_when_one_changes(reduce, star):
    star("b", hour=1), star("a", hour=2), star("c", hour=3, OBJECT="../Deneb"), star("sky", hour=0.5, **SKY)
    assert reduce().status == 0
    assert [Path(f"reduced/{name}_roll.fits").read_text() for name in "bc"] == ["b_clean a_clean", "c_clean"]
    assert Cube.open("reduced/a_cube.fits").flux.any() and not Cube.open("reduced/a_clean.fits").flux.any()
    assert "present: b_clean a_clean" in Path("reduced/report.html").read_text()
    assert reduce().made == []
    star("c", hour=4, OBJECT="../Deneb")
    assert list(groups(reduce("--dry-run"), "state").values()) == ["done", "to do", "done", "to do"]
    assert reduce().made == ["c_clean.fits", "c_cube.fits", "c_roll.fits"]
    assert reduce("--set", "call_roll.ending=x").made == ["b_roll.fits", "c_roll.fits"]
    star("a", hour=2, OBJECT="../Deneb")  # its product passes from one group to the other
    run = reduce()
    assert (run.status, Path("reduced/a_roll.fits").read_text()) == (0, "a_clean c_clean")
    Path("raw/sky.fits").unlink()
    assert reduce().made == ["a_clean.fits", "a_roll.fits", "b_clean.fits", "b_roll.fits", "c_clean.fits"]


def test_a_finer_group_takes_only_its_own_members_products(reduce, star):
    Path("roll.yaml").write_text(Path("roll.yaml").read_text().replace("of: clean", "of: clean, by: [FILTER02]"))
    star("a", FILTER02="x"), star("a_b", FILTER02="y")
    reduce()
    assert [Path(f"reduced/{name}_roll.fits").read_text() for name in ("a", "a_b")] == ["a_clean", "a_b_clean"]


def test_a_group_takes_the_kind_of_product_that_its_recipe_starts_from(reduce, star):
    Path("ramps.yaml").write_text("select: {}\ngroup: {}\nsteps: [call_ramps]")
    star("a"), star("b")
    assert "groups: 1 done, 2 skipped" in reduce("--recipe", "ramp").out
    assert Path("reduced/a_roll.fits").read_text() == "a_ramp b_ramp"


def test_a_group_that_gives_nothing_is_skipped_and_gains_no_right_to_any_file(reduce, star):
    star("a", OBJECT="dull")
    run = reduce()
    assert run.status == 0 and "groups: 2 skipped" in run.out
    Path("reduced/a_clean.fits").write_text("mine")
    assert "exists already" in reduce("--set", "less_sky.dull=true").err
    assert Path("reduced/a_clean.fits").read_text() == "mine"


def test_a_failed_group_loses_no_cube_and_a_failed_member_no_group(reduce, star):
    star("a"), os.truncate(star("cut"), 100_000), star("x", OBJECT="cursed")
    run = reduce()
    assert run.status == 1
    assert [name for name in run.made if "/" not in name] == [
        "a_clean.fits",
        "a_cube.fits",
        "a_roll.fits",
        "x_cube.fits",
    ]
    assert "clean of MINI, Vega, Broadband: goes without cut.fits" in run.err
    assert "error: clean of MINI, cursed, Broadband: " in run.err and "this target is cursed" in run.err
    assert "groups: 2 done, 1 failed, 1 skipped" in run.out


def test_a_watch_brings_groups_up_to_date_when_their_turn_comes(reduce, star, monkeypatch):
    def follow(folders, corrections, registry, is_due):
        yield update.list_files(folders), None
        star("b", hour=2)
        yield update.list_files(folders), None
        assert Path("reduced/b_cube.fits").exists() and not is_due()
        assert "present: a_clean<" in Path("reduced/report.html").read_text()
        monkeypatch.setattr(update.time, "monotonic", lambda: 1e99)
        assert is_due()
        yield update.list_files(folders), None
        assert not is_due()

    monkeypatch.setattr(update, "follow", follow)
    monkeypatch.setattr(update, "GROUP_SHARE", 1e-9)
    star("a", hour=1)
    assert reduce("--watch").status == 0
    assert Path("reduced/a_roll.fits").read_text() == "a_clean b_clean"
