from pathlib import Path

import pytest

from charisdrp import Cube, describe
from charisdrp.cli import invoke
from charisdrp.cli.demo import run_demo
from charisdrp.testing import MINI, Truth, compare_with_truth


def test_simulate_writes_and_names_the_frames_asked_for(tmp_path, capsys):
    settings = ["companion.separation_lenslets=8", "companion.position_angle_deg=10", "star.offset_lenslets=[1, -2]"]
    options = ["--instrument=mini", "--mode=j", "--reads=2", "--frames=2", "--darks=1", "--lasers=1"]
    options += ["--skies=1", "--lamps=1", "--plain", "--card=RET-ANG1=22.5", "--card=X_CHAWOL=IN", "--card=UT="]
    assert invoke(["simulate", tmp_path, *options, *(f"--set={setting}" for setting in settings)]) == 0
    frames = [describe(path) for path in sorted((tmp_path / "raw").iterdir())]
    assert [frame.kind for frame in frames] == ["flat", "science", "science", "dark", "flat", "science", "science"]
    assert [frame.frame_type for frame in frames[-2:]] == ["sky", "lamp"]
    assert [frames[1].header.get(keyword) for keyword in ("RET-ANG1", "X_CHAWOL", "UT")] == [22.5, "IN", None]
    assert b"RICE_1" not in frames[1].path.read_bytes()
    assert {frame.mode.name for frame in frames} == {"J"}
    assert frames[4].laser_wavelengths_nm == (1248,)
    printed = capsys.readouterr().out
    assert all(str(frame.path) in printed for frame in frames)
    first, second = (Truth.open(path).cards for path in sorted((tmp_path / "truth").iterdir()))
    assert (first["STAR_X"][0], first["STAR_Y"][0]) == (26, 23)
    assert second["PARANG"][0] - first["PARANG"][0] > 3

    assert invoke(["simulate", tmp_path, *options]) == 1
    assert "already holds files" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--mode=L", "no mode 'L'"),
        ("--instrument=other", "should be CHARIS or MINI"),
        ("--reads=1", "2 to 10000 reads"),
        ("--reference=nowhere", "holds no CHARIS/Broadband"),
        ("--set=star.brightnes=3", "did you mean 'star.brightness'"),
        ("--set=star.brightness=-3", "star.brightness: Input should be greater"),
        ("--set=conditions.dx_px=nan", "conditions.dx_px: Input should be a finite"),
        ("--set=companion.brightness=3", "companion.separation_lenslets: Field required"),
        ("--card=OBJECT", "KEYWORD=VALUE"),
        ("--set=star", "GROUP.KEY=VALUE"),
    ],
)
def test_bad_option_is_named_and_nothing_is_written(tmp_path, capsys, option, message):
    assert invoke(["simulate", tmp_path, option]) == 1
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_demo_leaves_a_faithful_cube_a_picture_and_a_report_and_can_be_repeated(tmp_path, capsys):
    with pytest.MonkeyPatch.context() as shorter:  # this run need only leave its files in the way
        shorter.setattr("charisdrp.cli.demo.EXPOSURES", 1)
        shorter.setattr("charisdrp.simulate.picture.draw_picture", lambda path, *_: path.touch() or [])
        run_demo(tmp_path, MINI)
    run_demo(tmp_path, MINI)
    cube, picture, report = (line.split(maxsplit=1)[1] for line in capsys.readouterr().out.splitlines()[-3:])
    assert Path(cube).name in Path(report).read_text()
    comparison = compare_with_truth(Cube.open(cube), Truth.open(min((tmp_path / "truth").iterdir())))
    assert comparison.flux_ratio == pytest.approx(1, abs=0.01)
    assert comparison.bright_error < 0.05
    assert picture == str(tmp_path / "demo.png")
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_demo_keeps_out_of_a_folder_with_other_work(tmp_path, capsys):
    (tmp_path / "calibration").mkdir()
    assert invoke(["demo", "--output", tmp_path]) == 1
    assert "could overwrite" in capsys.readouterr().err
