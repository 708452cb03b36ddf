"""Steps on many products: what they see, what is held in memory, and what their results are called."""

import gc
import json
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import CharisdrpError, Cube, Frame, ImageFile, Primitive, Ramp, Reads, hookimpl
from charisdrp.engine.running.lazy_sequence import MAX_IN_MEMORY, LazySequence

from ... import toy_plugin
from ...toy_plugin import Note, Total, write_raw, write_reference

ALIVE = weakref.WeakSet()


@dataclass
class Level:
    value: float


def cube_of(value, **fields):
    flux = np.full((1, 1, 1), value, np.float32)
    arrays = {"flux": flux, "ivar": np.ones_like(flux), "flags": np.zeros(flux.shape, np.uint8)}
    return Cube(**arrays, wavelengths_nm=np.array([1500.0]), cards={}, raw_header=fits.Header(), **fields)


class ReadRamp(Primitive):
    def run(self, reads: Reads) -> Ramp:
        rate = reads.images[0].astype(np.float32)
        return Ramp(frame=reads.frame, rate=rate, ivar=np.ones_like(rate), flags=np.zeros(rate.shape, np.uint8))


class LevelRamps(Primitive):
    def run(self, ramps: Sequence[Ramp]) -> Iterator[Ramp]:
        least = min(ramp.rate.item() for ramp in ramps)
        return (replace(ramp, rate=ramp.rate - least) for ramp in ramps)


class CubeOfRamp(Primitive):
    def run(self, ramp: Ramp, frame: Frame) -> Cube:
        return replace(cube_of(ramp.rate.item()), cards={"FRAME": (frame.name, "")})


class MeasureLevel(Primitive):
    def run(self, cubes: Sequence[Cube]) -> Level:
        return Level(np.mean([cube.flux.item() for cube in cubes]))


class SubtractLevel(Primitive):
    anonymous: bool = False
    above: float = 0

    def run(self, cubes: Sequence[Cube], level: Level) -> Iterator[Cube]:
        for cube in cubes:
            if cube.flux.item() >= self.above:
                yield replace(cube, flux=cube.flux - level.value, frame=None if self.anonymous else cube.frame)


class Triple(Primitive):
    def run(self, cube: Cube) -> Cube:
        return replace(cube, flux=3 * cube.flux)


class Stack(Primitive):
    def run(self, cubes: Sequence[Cube], level: Level) -> ImageFile:
        values = np.array([cube.flux.item() for cube in cubes] + [level.value])
        return ImageFile(suffix="stack", images={"VALUES": values})


class CountAlive(Primitive):
    def run(self, cubes: Sequence[Cube]) -> Note:
        ALIVE.update(cubes)
        gc.collect()
        return Note(len(ALIVE))


class EachTotal(Primitive):
    def run(self, totals: Sequence[Total]) -> Iterator[Total]:
        return (Total(10 * total.value, f"_{index}") for index, total in enumerate(totals))


class CompareWithAll(Primitive):
    def run(self, total: Total, totals: Sequence[Total]) -> Note:
        return Note([total.value, [each.value for each in totals]], total.tag)


class Untagged(Primitive):
    def run(self, total: Total) -> Note:
        return Note(total.value)


STEPS = [step for step in Primitive.__subclasses__() if step.__module__ == __name__]
PLUGINS = [toy_plugin, SimpleNamespace(charisdrp_primitives=hookimpl(lambda: STEPS))]


def run(steps, files, write=None, **options):
    return charisdrp.run({"steps": steps, "write": write}, files, plugins=PLUGINS, **options)


def write_cubes(count):
    paths = [Path(f"f{index:02}_cube.fits") for index in range(count)]
    for index, path in enumerate(paths):
        cube_of(index).write(path, json.dumps({"mark": index}))
    return paths


def test_three_frames_give_three_cubes_each_under_its_own_name():
    files = [write_raw(Path(f"{name}.fits"), reads) for name, reads in {"a": "5", "b": "2", "c": "9"}.items()]
    paths = run(["read_ramp", "level_ramps", "cube_of_ramp"], files, output="out").paths
    found = {path.name: (Cube.open(path).flux.item(), Cube.open(path).cards["FRAME"][0]) for path in paths}
    assert found == {"a_cube.fits": (3, "a"), "b_cube.fits": (0, "b"), "c_cube.fits": (7, "c")}
    record = json.loads(fits.getdata("out/b_cube.fits", "PROVENANCE").tobytes())
    names = [[identity["name"] for identity in record[key]] for key in ("inputs", "gathered_with")]
    assert names == [["b.fits"], ["a.fits", "c.fits"]]


def test_stages_chain_through_more_cubes_than_stay_in_memory():
    count = MAX_IN_MEMORY + 5
    results = run(["triple", "measure_level", "subtract_level", "triple", "stack"], write_cubes(count), output="out")
    level = 3 * (count - 1) / 2
    expected = 3 * (3 * np.arange(count) - level)
    np.testing.assert_array_equal(fits.getdata("out/f00_stack.fits", "VALUES"), [*expected, level])
    assert [Cube.open(f"out/f{index:02}_cube.fits").flux.item() for index in range(count)] == list(expected)
    assert len(results.paths) == len(list(Path("out").iterdir())) == count + 1
    assert results.cubes[-1].history == ("triple", "subtract_level", "triple")
    inputs = json.loads(fits.getdata("out/f00_stack.fits", "PROVENANCE").tobytes())["inputs"]
    assert [identity["provenance"]["mark"] for identity in inputs] == list(range(count))


def test_write_names_the_steps_whose_outputs_are_kept():
    steps, files = ["measure_level", {"subtract_level": {"above": 1}}, "stack"], write_cubes(3)
    assert run(steps, files, "stack", output="out").paths == [Path("out/f01_stack.fits")]
    np.testing.assert_array_equal(fits.getdata("out/f01_stack.fits", "VALUES"), [0, 1, 1])
    with pytest.raises(CharisdrpError, match="no step 'stak'; did you mean 'stack'"):
        run(steps, files, "stak")
    with pytest.raises(CharisdrpError, match=r"no later step uses the ImageFile .* name it in `write`"):
        run(steps, files, "subtract_level")


def test_a_step_that_drops_every_cube_is_told_of(caplog):
    assert run(["measure_level", {"subtract_level": {"above": 9}}, "stack"], write_cubes(2)).outputs == []
    assert "gave nothing to write" in caplog.text


@pytest.mark.parametrize(("before", "held"), [([], 0), (["triple"], MAX_IN_MEMORY)])
def test_cubes_that_a_step_has_passed_are_freed(before, held):
    ALIVE.clear()
    assert run([*before, "count_alive"], write_cubes(MAX_IN_MEMORY + 4), "count_alive").outputs[0].value == held


def test_two_products_of_one_name_are_an_error_and_nothing_is_written():
    raws = [write_raw(Path(name)) for name in ("a.fits", "b.fits")]
    for steps, files in [
        (["measure_level", {"subtract_level": {"anonymous": True}}], write_cubes(2)),
        (["each_read", "untagged"], raws[0]),
        (["add_up", "each_total", "untagged"], raws),
    ]:
        with pytest.raises(CharisdrpError, match=f"{str(steps[-1])[2:8]}.* gave a second product named"):
            run(steps, files, output="out")
        assert not list(Path("out").iterdir())


def test_a_step_on_one_item_may_see_all_that_were_gathered():
    files = [write_raw(Path("a.fits"), "1"), write_raw(Path("b.fits"), "2")]
    notes = run(["add_up", "each_total", "compare_with_all"], files).outputs
    assert [note.value for note in notes] == [[10, [1, 2]], [20, [1, 2]]]


@pytest.mark.parametrize("given", ["reference", "calibration"])
def test_frames_that_keep_their_own_products_must_all_suit_the_one_mode(given):
    files = [write_raw(Path("a.fits")), write_raw(Path("b.fits"), mode="red")]
    options = {"reference": write_reference(Path("ref"))}
    if given == "calibration":
        options = {given: run(["add_up", "align"], files[0], **options).calibration}
    with pytest.raises(CharisdrpError, match=rf"b\.fits: .* mode red, but the {given} .* mode wide"):
        run(["add_up", "each_total", "record", "make_folder"], files, **options)


def test_a_shelf_acts_as_the_list_of_its_items():
    frame = charisdrp.describe(write_raw(Path("a.fits")), plugins=[toy_plugin])
    values = list(range(MAX_IN_MEMORY + 6))
    shelf = LazySequence(cube_of(value, frame=frame) for value in values)
    for chosen in (slice(None), slice(-3, None), slice(None, None, -7), slice(99, None)):
        assert [cube.flux.item() for cube in shelf[chosen]] == values[chosen]
    last = shelf[-1]
    assert last is shelf[len(values) - 1]
    assert (shelf.index(last), last.frame) == (values[-1], frame)
    with pytest.raises(IndexError):
        shelf[len(values)]


def test_a_shelf_keeps_what_it_cannot_store():
    items = [*range(MAX_IN_MEMORY + 1), Total(lambda: 0)]
    assert list(LazySequence(items)) == items
