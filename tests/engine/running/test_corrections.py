"""Corrections for `run`, of raw files and of cubes."""

from pathlib import Path

import pytest

import charisdrp
from charisdrp import CharisdrpError, Cube
from charisdrp.cli import invoke

from ... import toy_plugin
from ...toy_plugin import write_raw

EXTRACT = {"steps": [{"fit_ramp": {"last_read": 3}}, "extract_aperture"]}
AGAIN = {"steps": [{"centre_star": {"x": 25, "y": 25}}]}


def test_corrections_reach_a_cube_from_its_raw_file_and_as_an_input(observation, calibration, caplog):
    name = observation.science.name
    header = {"PLATE": 22.5, "OBJECT": "HR 8799", "PARANG": 1.0}
    corrections = {name: {"header": header, "frame_type": "sky", "mode": "nd"}}
    [path] = charisdrp.run(
        EXTRACT, observation.science, calibration=calibration, corrections=corrections, output="."
    ).paths
    cube = Cube.open(path)
    assert [cube.cards[key][0] for key in ("PLATE", "OBJECT", "FRAMETYP", "FILTNAME")] == [22.5, "HR 8799", "sky", "ND"]
    assert cube.raw_header["PLATE"] == 22.5
    assert "PARANG is corrected to 1.0 in the raw header, but products get" in caplog.text
    frame = charisdrp.describe(path)
    assert (frame.mode.name, frame.frame_type, frame.target) == ("ND", "sky", "HR 8799")

    corrections = {name: {"header": {"PLATE": 45.0, "PARANG": 1.0}, "frame_type": "lamp"}}
    cube = charisdrp.run(AGAIN, path, corrections=corrections).cube
    assert [cube.cards[key][0] for key in ("PLATE", "PARANG", "FRAMETYP")] == [45, 1, "lamp"]
    assert cube.raw_header["PLATE"] == 45


def test_the_command_takes_a_file_of_corrections(capsys):
    write_raw(Path("a.fits"), mode="TEST"), Path("broken.fits").write_text("half")
    Path("sum.yaml").write_text("steps: [add_up, record]")
    Path("fix.yaml").write_text("a: {mode: red}\nbroken.fits: {skip: true}\ntypo: {skip: true}")
    assert invoke(["run", "sum.yaml", "*.fits", "--plugin", toy_plugin.__file__, "--corrections", "fix.yaml"]) == 0
    assert toy_plugin.stored(Path("a.json"))["provenance"]["inputs"][0]["mode"] == "red"
    warnings = capsys.readouterr().err
    assert "broken.fits: is skipped" in warnings
    assert "fix.yaml:3: no file matches 'typo'" in warnings


def test_a_described_frame_is_corrected_where_it_is_described(run):
    corrections = {"a": {"mode": "red"}}
    frame = charisdrp.describe(write_raw(Path("a.fits")), plugins=[toy_plugin], corrections=corrections)
    assert frame.mode.name == "red"
    with pytest.raises(CharisdrpError, match="give that to `describe`"):
        run({"steps": ["add_up", "record"]}, frame, corrections=corrections)
