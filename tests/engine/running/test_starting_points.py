"""Recipes that start from cubes, saved ramps and a plugin's products."""

import hashlib
import json
import shutil
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import CharisdrpError, Cube, InputError, Primitive, ProductType, Ramp, hookimpl
from charisdrp.products.ramp import load_ramp, saved_ramp

from ... import toy_plugin
from ...toy_plugin import Note, stored, write_raw

READOUT = ["fit_optimal_ramp", "mask_bad_pixels", "divide_pixel_flat"]
EXTRACTION = ["suppress_read_noise", "extract_optimal", "divide_lenslet_flat"]
CENTRING = {"steps": ["measure_satellite_spots", "centre_star"]}
SHIFTING = {"steps": [{"centre_star": {"x": 24, "y": 25}}]}


def provenance(path):
    return json.loads(fits.getdata(path, "PROVENANCE").tobytes())


@pytest.fixture(scope="module")
def made(observation, tmp_path_factory):
    steps = [*READOUT, "save_ramp", *EXTRACTION]
    output = tmp_path_factory.mktemp("made")
    results = charisdrp.run({"steps": steps}, observation.science, calibration=observation.calibration, output=output)
    return SimpleNamespace(ramp_path=results.paths[0], cube_path=results.paths[1], cube=results.cube, steps=steps)


def test_extracting_from_a_saved_ramp_equals_extracting_from_the_reads(made, calibration):
    results = charisdrp.run({"steps": EXTRACTION}, made.ramp_path, calibration=calibration, output="out")
    assert [path.name for path in results.paths] == [made.cube_path.name]
    for name in ("flux", "ivar", "flags"):
        np.testing.assert_array_equal(getattr(results.cube, name), getattr(made.cube, name))
    values = [{keyword: card[0] for keyword, card in cube.cards.items()} for cube in (results.cube, made.cube)]
    assert values[0] == values[1]
    assert results.cube.history == (*READOUT, *EXTRACTION)


def test_a_saved_ramp_holds_every_field(observation, fitsverify):
    ramp = observation.ramp(shared_noise=True)
    ramp = replace(ramp, read_variance=np.arange(16.0), pixel_flat=ramp.ivar + 1, tag="_2", history=("a", "b"))
    ramp = replace(ramp, cards={"GAIN": (2.5, "Assumed")})
    saved_ramp(ramp).write(Path("x_ramp_2.fits"), "{}")
    fitsverify("x_ramp_2.fits")
    loaded = load_ramp(charisdrp.describe("x_ramp_2.fits"))
    assert (loaded.frame.name, loaded.frame.mode) == ("x", ramp.frame.mode)
    np.testing.assert_equal(vars(loaded.shared_noise), vars(ramp.shared_noise))
    for name in {field.name for field in fields(Ramp)} - {"frame", "shared_noise"}:
        assert getattr(ramp, name) is not None
        np.testing.assert_equal(getattr(loaded, name), getattr(ramp, name))


def test_a_cube_is_centred_without_a_calibration_and_its_provenance_leads_to_the_raw_file(made, observation):
    [first] = charisdrp.run(CENTRING, made.cube_path, output="first").paths
    [second] = charisdrp.run(SHIFTING, first, output="second").paths
    assert second == Path("second") / made.cube_path.name
    assert Cube.open(first).cards["CENTRED"][0] is True
    np.testing.assert_array_equal(Cube.open(second).flux[:, 25, 25], Cube.open(first).flux[:, 25, 24])
    assert Cube.open(second).history == (*READOUT, *EXTRACTION, *CENTRING["steps"], "centre_star")
    record = provenance(second)["inputs"][0]["provenance"]["inputs"][0]["provenance"]
    assert record == provenance(made.cube_path)
    assert record["inputs"][0]["name"] == observation.science.name


def test_a_cube_is_never_replaced_by_what_is_made_from_it(made):
    before = hashlib.sha256(Path(shutil.copy(made.cube_path, ".")).read_bytes()).digest()
    with pytest.raises(CharisdrpError, match="is or holds an input"):
        charisdrp.run(SHIFTING, made.cube_path.name, output=".", overwrite=True)
    assert hashlib.sha256(Path(made.cube_path.name).read_bytes()).digest() == before


def test_a_cube_in_the_layout_of_charis_dep(calibration):
    flux = np.arange(2 * 51 * 51, dtype=np.float32).reshape(2, 51, 51)
    cards = fits.Header({"FIRSTRD": 1, "FLATFLD": True, "NLAM": 2, "LAM_MIN": 1500.0, "LAM_MAX": 1700.0})
    raw = fits.Header({"INSTRUME": "CHARIS", "Y_FLTNAM": "H"})
    hdus = [fits.PrimaryHDU(header=cards), fits.ImageHDU(flux), fits.ImageHDU(flux + 1), fits.ImageHDU(header=raw)]
    fits.HDUList(hdus).writeto("old_cube.fits")
    results = charisdrp.run(SHIFTING, "old_cube.fits", output="out")
    assert results.paths == [Path("out/old_cube.fits")]
    assert (results.cube.frame.instrument.name, results.cube.frame.mode.name) == ("CHARIS", "H")
    np.testing.assert_array_equal(results.cube.flux[:, 20, 21], flux[:, 20, 20])
    with pytest.raises(CharisdrpError, match="lenslet flat already"):
        charisdrp.run_step("divide_lenslet_flat", Cube.open("old_cube.fits"), calibration)


def test_a_cube_of_the_first_release_gets_its_history_from_its_provenance(made):
    with fits.open(made.cube_path) as hdus:
        for hdu in hdus[:3]:
            del hdu.header["STEPS"]
        hdus.writeto("old_cube.fits")
    assert charisdrp.run(SHIFTING, "old_cube.fits").cube.history == (*made.steps, "centre_star")


def test_an_input_of_the_wrong_kind_is_named(made, observation, calibration):
    fits.writeto("old_ramp.fits", np.zeros((2, 2)), fits.Header({"FIRSTRD": 1}))
    for recipe, file, message in [
        (CENTRING, observation.science, "is a raw file, but the recipe recipe starts from a Cube; .* add .*extract_"),
        (CENTRING, made.ramp_path, "a Ramp, but the recipe recipe starts from a Cube"),
        ("science", made.ramp_path, "takes raw files; switch off fit_optimal_ramp"),
        ("auto", made.cube_path, "chosen for raw files only"),
        ({"steps": EXTRACTION}, "old_ramp.fits", "saved without its raw header"),
    ]:
        with pytest.raises(InputError, match=f"{Path(file).name}: .*{message}"):
            charisdrp.run(recipe, file, calibration=calibration)


class Annotate(Primitive):
    def run(self, note: Note) -> Note:
        return Note(note.value + 0.5)


def notes_plugin(read):
    kind = ProductType(kind=Note, suffix="note", recognises=lambda path, _: path.suffix == ".json", read=read)
    return SimpleNamespace(
        charisdrp_products=hookimpl(lambda: [kind]), charisdrp_primitives=hookimpl(lambda: [Annotate])
    )


def test_a_plugins_own_product_is_an_input(run):
    [path] = run({"steps": ["add_up", "record"]}, write_raw(Path("a.fits")), output=".").paths
    plugin = notes_plugin(lambda frame: Note(stored(frame.path)["value"]))
    [again] = charisdrp.run({"steps": ["annotate"]}, path, plugins=[toy_plugin, plugin], output="out").paths
    assert stored(again)["value"] == 6.5
    assert stored(again)["provenance"]["inputs"][0]["name"] == "a.json"


@pytest.mark.parametrize(("read", "cause"), [(lambda _: 1 / 0, "failed: ZeroDivision"), (lambda _: 1, "returned int")])
def test_a_faulty_reader_is_named(read, cause):
    Path("a.json").write_text("{}")
    with pytest.raises(InputError, match=rf"a\.json: the reader of Note .* {cause}"):
        charisdrp.run({"steps": ["annotate"]}, "a.json", plugins=[notes_plugin(read)])
