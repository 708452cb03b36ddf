from pathlib import Path
from types import SimpleNamespace

import pytest

from charisdrp import CharisdrpError, hookimpl
from charisdrp.engine.planning.selection import Selector
from charisdrp.engine.registry import BUILT_IN, USER, Origin, Registry
from charisdrp.engine.running.inputs import describe

from ...toy_plugin import write_raw


def write_recipe(path, select, steps="[add_up, record]"):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"select: {select}\nsteps: {steps}")
    return path


@pytest.fixture
def choose(registry):
    frame = describe(write_raw(Path("a.fits"), OBJECT="HD 1160", GRID=True, NUMBER=25.0), registry)

    def choose(built_in, plugin=None, user=None):
        recipes = Registry()
        for origin, selects in {BUILT_IN: built_in, Origin("extra"): plugin or {}, USER: user or {}}.items():
            paths = [write_recipe(Path(f"{name}.yaml"), select) for name, select in selects.items()]
            recipes.add(SimpleNamespace(charisdrp_recipes=hookimpl(lambda paths=paths: paths)), origin)
        return Selector(recipes).choose(frame)

    return choose


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ("{instrument: toy, frame: science}", "{instrument: TOY}"),
        ("{instrument: TOY}", "{instrument: KIN}"),
        ("{instrument: KIN}", "{}"),
        ("{modes: WIDE}", "{modes: [wide, red]}"),
        ("{frame: [dark, science], header: {object: hd 1160}}", "{frame: science}"),
        ("{header: {GRID: yes, NUMBER: 25}}", "{header: {GRID: true}}"),
    ],
)
def test_the_more_specific_recipe_wins(choose, better, worse):
    choice = choose({"worse": worse, "better": better})
    assert choice.name == "better"
    assert choice.reason.endswith("more specific than worse")


@pytest.mark.parametrize(
    "select", ["null", "{instrument: X}", "{frame: dark}", "{modes: dim}", "{header: {GRID: no}}", "{header: {X: 1}}"]
)
def test_a_recipe_that_does_not_match_is_never_chosen(choose, select):
    with pytest.raises(CharisdrpError, match="no recipe selects a science frame of TOY in the mode wide"):
        choose({"only": select})


def test_plugins_win_over_built_ins_and_users_over_equal_plugins(choose):
    built_in, loose = {"ours": "{instrument: TOY, frame: science}"}, "{frame: science}"
    choice = choose(built_in, {"theirs": loose})
    assert (choice.name, choice.reason) == ("theirs", "selects frame science; takes precedence over the built-in ours")
    assert choose(built_in, {"theirs": loose}, {"mine": loose}).name == "mine"


def test_a_tie_names_both(choose):
    with pytest.raises(CharisdrpError, match=r"one\.yaml and two\.yaml select it equally"):
        choose({"one": "{frame: science}", "two": "{frame: science}"})


def test_a_broken_recipe_stops_the_choice_only_if_it_is_the_users(choose, caplog):
    assert choose({"ours": "{}"}, {"theirs": "{frame: x}"}).name == "ours"
    assert "plugin extra: theirs.yaml:1" in caplog.text
    with pytest.raises(CharisdrpError, match=r"mine\.yaml:1"):
        choose({"ours": "{}"}, user={"mine": "{frame: x}"})


def test_auto_gives_each_file_its_recipe_and_select_blocks_no_explicit_run(run, monkeypatch):
    write_recipe(Path("mine/stars.yaml"), "{instrument: TOY, frame: science}")
    write_recipe(Path("mine/flats.yaml"), "{instrument: TOY, frame: flat}", "[add_up, record_all]")
    monkeypatch.setenv("CHARISDRP_RECIPES", "mine")
    kinds = ["science", "flat", "flat"]
    files = [write_raw(Path(f"{index}.fits"), str(index), kind=kind) for index, kind in enumerate(kinds)]
    star, flats = run("auto", files).outputs
    assert (star.value, flats.value[0]) == (0, [1, 2])
    assert run("stars", files[2]).outputs[0].value == 2


def test_auto_gives_a_setting_to_the_recipes_with_its_step_and_reads_each_once(run, monkeypatch, caplog):
    write_recipe(Path("mine/stars.yaml"), "{instrument: TOY, modes: [wide, wyde]}", "[add_up, double, record]")
    write_recipe(Path("mine/reds.yaml"), "{instrument: TOY, modes: red}", "[add_up, record]")
    monkeypatch.setenv("CHARISDRP_RECIPES", "mine")
    files = [write_raw(Path(f"{mode}.fits"), mode=mode) for mode in ("wide", "red")]
    outputs = run("auto", files, settings={"add_up.scale": 10, "double.enabled": False}).outputs
    assert [output.value for output in outputs] == [60, 60]
    assert caplog.text.count("'wyde' selects nothing") == 1
    with pytest.raises(CharisdrpError, match="no recipe in use has a step 'double'"):
        run("auto", files[1], settings={"double.enabled": False})
