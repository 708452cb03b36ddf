import hashlib
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import charisdrp
from charisdrp import CharisdrpError, InputError
from charisdrp.engine.running.provenance import file_identity

from ... import toy_plugin
from ...toy_plugin import MODES, stored, write_raw, write_reference

SUM = {"steps": ["add_up", "record"]}
GATHER = {"steps": ["add_up", "record_all"]}
LOCATE = {"steps": ["nudge", "locate"]}


def values(results):
    return [output.value for output in results.outputs]


@pytest.fixture
def raw():
    return write_raw(Path("a.fits"))


@pytest.fixture
def calibration(run, raw):
    run({"steps": ["add_up", "align"]}, raw, reference=write_reference(Path("ref")), output="cal")
    return "cal"


def test_a_step_gets_the_latest_product_and_nothing_is_written_unasked(run, raw):
    results = run({"steps": ["add_up", "double", "record", "double", "record"]}, raw, settings={"add_up.first": 1})
    assert (values(results), results.paths, list(Path().iterdir())) == ([20], [], [raw])


def test_an_optional_member_of_a_result_is_written_when_given(run, raw):
    settings = {"double": {"keep_original": True}}
    results = run({"steps": ["add_up", "double", "record"]}, raw, output="out", settings=settings)
    assert {path.name: stored(path)["value"] for path in results.paths} == {"a_original.json": 6, "a.json": 12}


def test_the_remaining_steps_run_for_each_item_of_an_iterator(run, raw):
    results = run({"steps": ["each_read", "double", "record"]}, raw, output="out")
    assert {path.name: stored(path)["value"] for path in results.paths} == {"a_0.json": 2, "a_1.json": 4, "a_2.json": 6}


def test_gathering_takes_every_item_of_every_file(run, raw):
    files = [raw, write_raw(Path("b.fits"), "7")]
    assert values(run({"steps": ["each_read", "double", "record_all"]}, files))[0][0] == [2, 4, 6, 14]


def test_the_flat_sets_the_mode_of_a_gathering(run):
    dark = write_raw(Path("dark.fits"), "1", mode="", kind="dark")
    other = write_raw(Path("other.fits"), "2", mode="red", kind="dark")
    flat = write_raw(Path("flat.fits"), "3", kind="flat")
    results = run(GATHER, [dark, other, flat], reference=write_reference(Path("ref")))
    assert values(results) == [[[1, 2, 3], ["wide", "red", "wide"], "wide"]]


def test_a_gathering_with_a_bad_file_writes_nothing(run, raw):
    with pytest.raises(InputError, match=r"gone\.fits"):
        run(GATHER, [raw, "gone.fits"], output="out")
    assert not Path("out").exists()


def test_a_product_is_freed_once_no_step_needs_it(run, raw):
    assert values(run({"steps": ["watch", "record_freed"]}, raw)) == [True]
    assert values(run({"steps": ["watch", "record_freed", "each_read", "record"]}, raw))[0] is False


def test_a_frame_without_a_mode_needs_a_correction(run):
    raw = write_raw(Path("a.fits"), mode="TEST")
    with pytest.raises(InputError, match=r"a\.fits: its header names no mode"):
        run(SUM, raw)
    frame = replace(charisdrp.describe(raw, plugins=[toy_plugin]), mode=MODES["red"])
    assert values(run(SUM, frame)) == [6]


@pytest.mark.parametrize(("how", "cause"), [("crash", "failed: ZeroDivisionError"), ("lie", "returned str, not Total")])
def test_a_faulty_step_is_named_and_the_other_files_go_on(run, raw, how, cause):
    files = [write_raw(Path("zero.fits"), "0"), write_raw(Path("alien.fits"), INSTRUME="X"), "gone.fits", raw]
    with pytest.raises(CharisdrpError) as caught:
        run({"steps": ["add_up", {"misbehave": {"how": how}}, "record"]}, files, output="out")
    alien, gone, zero = str(caught.value).splitlines()
    assert alien.startswith("alien.fits: is from no known instrument")
    assert gone.startswith("gone.fits: ")
    assert zero.startswith(f"zero.fits: the step misbehave ({toy_plugin.__name__}) {cause}")
    assert [path.name for path in Path("out").iterdir()] == ["a.json"]


def test_a_recipe_names_its_inputs_even_in_a_folder_with_brackets(run):
    folder = Path("night [1] é.fits")
    for name, reads in {"b.FITS": "2", "a[1].fits": "1"}.items():
        write_raw(folder / "raw" / name, reads)
    (folder / "r.yaml").write_text("inputs: ['raw/a[1].fits', raw/*]\noutput: out\nsteps: [add_up, record]")
    results = run(folder / "r.yaml")
    assert values(results) == [1, 2]
    assert results.paths == [(folder / "out" / name).absolute() for name in ("a[1].json", "b.json")]


@pytest.mark.parametrize(
    ("recipe", "options", "message"),
    [
        (LOCATE, {}, "needs a calibration: name its folder with --calibration"),
        ({"steps": ["make_folder"]}, {}, "`charisdrp reference fetch`"),
        ({"steps": ["make_folder"]}, {"reference": "."}, "holds no folder TOY"),
        ({"steps": ["add_up", {"add_file": {"path": "gone.txt"}}, "record"]}, {}, "gone.txt: cannot be read"),
        (SUM, {"threads": 0}, "at least 1"),
    ],
)
def test_what_is_lacking_is_named(run, raw, recipe, options, message):
    with pytest.raises(CharisdrpError, match=message):
        run(recipe, raw, **options)


def test_files_share_one_calibration_and_its_adjusted_copy_is_not_written(run, raw, calibration):
    results = run(LOCATE, [raw, write_raw(Path("b.fits"), mode="dim")], calibration=calibration, output="out")
    first, second = values(results)
    assert first == second
    assert first[0] == 7
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.json", "b.json"]


def test_a_calibration_in_memory_serves_and_is_identified(run, raw):
    made = run({"steps": ["add_up", "align"]}, raw, reference=write_reference(Path("ref")))
    results = run(LOCATE, raw, calibration=made.calibration, output="out")
    assert stored(results.paths[0])["provenance"]["calibration"][0]["alignment"] == [[6] * 3] * 2
    with pytest.raises(CharisdrpError, match="gave 0 of Cube"):
        _ = results.cube


def test_a_calibration_of_another_mode_is_refused(run, calibration):
    with pytest.raises(InputError, match=r"red\.fits: .* mode red, but the calibration is for TOY in the mode wide"):
        run(LOCATE, write_raw(Path("red.fits"), mode="red"), calibration=calibration)


def test_reference_data_comes_from_the_flag_then_the_calibration_then_the_environment(
    run, raw, calibration, monkeypatch
):
    def root(**options):
        return Path(values(run(LOCATE, raw, calibration=calibration, **options))[0][1]).name

    monkeypatch.setenv("CHARISDRP_REFERENCE", str(write_reference(Path("environment"))))
    assert root(reference=write_reference(Path("flag"))) == "flag"
    assert root() == "ref"
    Path("ref/TOY/wide/lamsol.dat").write_text("edited")
    with pytest.raises(InputError, match="has changed"):
        root()
    shutil.rmtree("ref")
    assert root() == "environment"


def test_provenance_holds_the_resolved_recipe_the_versions_and_every_input(run, raw, calibration):
    def identity(path):
        data = Path(path).read_bytes()
        return {"name": Path(path).name, "size": len(data), "sampled_sha256": hashlib.sha256(data).hexdigest()}

    Path("n.txt").write_text("4")
    recipe = {"steps": ["locate", "add_up", {"add_file": {"path": "n.txt"}}, "record"]}
    [path] = run(recipe, raw, calibration=calibration, output="out", settings={"add_up.first": 2}).paths
    provenance = stored(path)["provenance"]
    assert stored(path)["value"] == 7
    assert {"first": 2, "scale": 1.0}.items() <= provenance["recipe"]["steps"][1]["add_up"].items()
    assert provenance["versions"] == {"charisdrp": charisdrp.__version__, toy_plugin.__name__: ""}
    assert provenance["inputs"] == [identity(raw) | {"kind": "science", "mode": "wide"}]
    assert provenance["calibration"] == [identity("cal/calibration.fits")]
    assert provenance["parameter_files"] == [identity("n.txt")]
    assert provenance["reference"] == {"TOY/wide/lamsol.dat": hashlib.sha256(b"toy").hexdigest()}


@pytest.mark.parametrize("position", [0, -1])
def test_the_identity_of_a_large_file_covers_both_ends(position):
    path, data = Path("large"), bytearray(3_000_001)
    path.write_bytes(data)
    before = file_identity(path)
    data[position] = 1
    path.write_bytes(data)
    assert file_identity(path) != before
