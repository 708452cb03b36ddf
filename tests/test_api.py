"""What a session in Python gets: single steps, progress, partial results, doubts, and the checks of results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import charisdrp
from charisdrp import Calibration, CharisdrpError, Cube, InputError, Primitive, Ramp, hookimpl, run_step
from charisdrp.cli import invoke

from . import toy_plugin
from .toy_plugin import write_raw

SUM = {"steps": ["add_up", "misbehave", "record"]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def cube(observation):
    return run_step("extract_aperture", observation.calibration, observation.ramp())


def test_dir_lists_the_public_names():
    assert [name for name in dir(charisdrp) if not name.startswith("_")] == charisdrp.__all__


def test_steps_by_themselves_give_what_their_recipe_gives(observation, calibration):
    ramp = run_step("fit_ramp", charisdrp.describe(observation.science), last_read=3)
    cube = run_step("extract_aperture", run_step("divide_pixel_flat", ramp, calibration), calibration)
    steps = [{"fit_ramp": {"last_read": 3}}, "divide_pixel_flat", "extract_aperture"]
    expected = charisdrp.run({"steps": steps}, observation.science, calibration=calibration).cube
    np.testing.assert_array_equal(cube.flux, expected.flux)
    assert cube.history == expected.history == ("fit_ramp", "divide_pixel_flat", "extract_aperture")


def test_a_step_by_itself_takes_a_list_and_gives_tuples_and_iterators():
    frame = charisdrp.describe(write_raw(Path("a.fits")), plugins=[toy_plugin])
    totals = list(run_step(toy_plugin.EachRead(), frame))
    assert run_step(toy_plugin.RecordAll(), [frame], totals).value == [[1, 2, 3], ["wide"], None]
    assert run_step("double", totals[2], plugins=[toy_plugin]) == (toy_plugin.Total(6, "_2"), None)


def test_a_step_by_itself_refuses_the_frames_that_its_recipe_would(observation, calibration):
    class Choosy(toy_plugin.AddUp):
        def check_frame(self, frame):
            raise CharisdrpError("not this one")

    class Count(Primitive):
        def run(self, ramps: Sequence[Ramp], calibration: Calibration) -> int:
            return len(ramps)

    frame = charisdrp.describe(observation.science, corrections={"*": {"mode": "H"}})
    stranger = replace(observation.ramp(noise=False), frame=frame)
    for step, given in [("extract_aperture", stranger), (Count(), [observation.ramp(noise=False), stranger])]:
        with pytest.raises(InputError, match="mode H, but the calibration is for MINI in the mode Broadband"):
            run_step(step, given, calibration)
    with pytest.raises(CharisdrpError, match="not this one"):
        run_step(Choosy(), frame)


def test_a_step_by_itself_names_what_is_wrong(cube):
    for arguments, parameters, message in [
        (("centre_stars", cube), {}, "did you mean 'centre_star'"),
        (("centre_star", cube), {"z": 1}, "unknown key 'z'"),
        (("smooth_and_mask", cube), {}, "needs a Calibration"),
    ]:
        with pytest.raises(CharisdrpError, match=message):
            run_step(*arguments, **parameters)
    with pytest.raises(CharisdrpError, match="give a Cube in memory to `run_step`"):
        charisdrp.run({"steps": ["centre_star"]}, cube)


def with_value(array, value):
    spoilt = array.copy()
    spoilt.flat[-1] = value
    return spoilt


@pytest.mark.parametrize("kind", [Ramp, Cube])
@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("values", lambda array: with_value(array, np.nan), "is NaN or infinite in 1 places"),
        ("values", lambda array: with_value(array, -np.inf), "is NaN or infinite in 1 places"),
        ("values", lambda array: array[0], "has the shape"),
        ("ivar", lambda array: with_value(array, np.inf), "is NaN or infinite"),
        ("ivar", lambda array: with_value(array, -1e-9), "is negative in 1 places"),
        ("ivar", lambda array: array[:-1], "has the shape"),
        ("flags", lambda array: None, r"has the shape \(\)"),
    ],
)
def test_a_faulty_product_is_an_error_that_names_the_step(cube, observation, kind, name, change, cause):
    name = {Ramp: "rate", Cube: "flux"}[kind] if name == "values" else name

    class Spoil(Primitive):
        def run(self, product: kind) -> kind:
            return replace(product, **{name: change(getattr(product, name))})

    with pytest.raises(CharisdrpError, match=f"the step spoil .* gave a {kind.__name__} whose {name} {cause}"):
        run_step(Spoil(), cube if kind is Cube else observation.ramp(noise=False))


def test_a_faulty_cube_is_not_written(cube):
    class DropSlice(Primitive):
        def run(self, cube: Cube) -> Cube:
            return replace(cube, flux=cube.flux[1:], ivar=cube.ivar[1:], flags=cube.flags[1:])

    cube.write(Path("a_cube.fits"), "{}")
    plugin = SimpleNamespace(charisdrp_primitives=hookimpl(lambda: [DropSlice]))
    with pytest.raises(InputError, match=r"a_cube\.fits: the step drop_slice .* wavelengths_nm has the shape"):
        charisdrp.run({"steps": ["drop_slice"]}, "a_cube.fits", plugins=[plugin], output="out")
    assert not Path("out").exists()


def test_a_batch_shows_progress_and_hands_back_its_good_results(capsys):
    files, seen = [write_raw(Path("zero.fits"), "0"), "gone.fits", write_raw(Path("a.fits"))], []
    results = charisdrp.run(SUM, files, plugins=[toy_plugin], keep_going=True, progress=lambda *now: seen.append(now))
    assert [note.value for note in results.outputs] == [6]
    assert [Path(error.path).name for error in results.errors] == ["gone.fits", "zero.fits"]
    assert seen == [("zero", "add_up"), ("zero", "misbehave"), *(("a", step) for step in SUM["steps"])]
    charisdrp.run(SUM, files, plugins=[toy_plugin], keep_going=True, progress=True)
    assert capsys.readouterr().err.splitlines()[-1] == "[2/2] a: record"


def test_each_doubt_is_told_once_and_fails_only_a_strict_run(cube, capsys):
    doubts = {**charisdrp.doubt("one", "a ghost"), **charisdrp.doubt("two", "a cloud")}
    replace(cube, cards={**cube.cards, **doubts}).write(Path("a_cube.fits"), "{}")
    replace(cube, cards={}).write(Path("b_cube.fits"), "{}")
    Path("twice.yaml").write_text("steps: [centre_star: {x: 25, y: 25}, centre_star: {x: 25, y: 25}]")
    assert invoke(["run", "twice.yaml", "?_cube.fits", "--output", "lenient"]) == 0
    assert capsys.readouterr().err.splitlines() == [
        f"warning: a_cube.fits: a_cube.fits is suspect: {reason}" for reason in ("a ghost", "a cloud")
    ]
    assert invoke(["run", "twice.yaml", "b_cube.fits", "--output", "good", "--strict"]) == 0
    assert invoke(["run", "twice.yaml", "?_cube.fits", "--output", "strict", "--strict"]) == 1
    assert sorted(path.name for path in Path("strict").iterdir()) == ["a_cube.fits", "b_cube.fits"]
    with pytest.raises(CharisdrpError, match=r"a_cube\.fits: is suspect"):
        charisdrp.run("twice.yaml", "a_cube.fits", strict=True)


@pytest.mark.parametrize(("switch", "warned"), [({}, True), ({"double.enabled": True}, False)])
def test_a_setting_for_a_step_that_is_off_gets_a_warning(caplog, switch, warned):
    recipe = {"steps": ["add_up", {"double": {"enabled": False}}, "record"]}
    charisdrp.run(
        recipe, write_raw(Path("a.fits")), plugins=[toy_plugin], settings={"double.keep_original": True} | switch
    )
    assert ("setting double.keep_original: has no effect" in caplog.text) == warned
