from pathlib import Path

import pytest

from charisdrp.testing import Conditions

from .helpers import copy_raw, write_header

# From the night of 2023-07-30: number, OBJECT, DATA-TYP, FILTER01, Y_PRISM, MJD-STR less 60155, and what is right.
REAL_NIGHT = [
    (123400, "1550nm", "COMPARISON", "H", "hi", 0.173582, "flat", 123400),
    (123402, "2346nm", "COMPARISON", "Broadband", "lo", 0.175340, "flat", 123402),
    (123404, "1200nm", "COMPARISON", "Broadband", "lo", 0.176878, "flat", 123404),
    (123405, "1550nm", "COMPARISON", "Broadband", "lo", 0.178450, "flat", 123405),
    (123406, "1550nm", "COMPARISON", "Broadband", "lo", 0.178688, "flat", 123406),
    (123407, "Pinholes", "COMPARISON", "Broadband", "lo", 0.185932, "lamp", 123406),
    (123412, "PDI flat", "COMPARISON", "Broadband", "lo", 0.188169, "lamp", 123406),
    (123575, "HD236894", "OBJECT", "Broadband", "lo", 0.504882, "science", 123406),
    (123585, "HD236894", "OBJECT", "H", "hi", 0.509546, "science", 123400),
    (123848, "HD239068", "SKYFLAT", "Broadband", "lo", 0.619379, "sky", 123406),
]


def test_frames_of_a_real_night_get_their_kind_mode_and_flat(reduce):
    for number, name, data_type, mode, prism, day, _, _ in REAL_NIGHT:
        cards = {"OBJECT": name, "DATA-TYP": data_type, "FILTER01": mode, "Y_PRISM": prism, "MJD-STR": 60155 + day}
        write_header(str(number), mode=mode, hour=None, INSTRUME="CHARIS", **cards)
    table = reduce("--dry-run").table
    found = {int(name): (row["mode"], row["frame"], int(row["calibration"])) for name, row in table.items()}
    assert found == {row[0]: (row[3], *row[6:]) for row in REAL_NIGHT}


@pytest.mark.parametrize(
    ("flats", "chosen"),
    [
        ({"usual": (1550, 0), "red": (2346, 5)}, "usual"),
        ({"early": (1550, 0), "late": (1550, 1), "blue": (1200, 6)}, "late"),
        ({"blue": (1200, 0), "red": (2346, 5)}, "red"),
        ({"last_night": (1550, -24), "red": (2346, 0)}, "red"),
        ({"usual": (1550, -241), "red": (2346, -240)}, "usual"),
    ],
)
def test_the_usual_laser_wins_within_the_night_of_the_nearest_flat(reduce, flats, chosen):
    write_header("star", hour=6)
    for name, (laser_nm, hour) in flats.items():
        write_header(name, "flat", hour=hour, OBJECT=f"{laser_nm}nm")
    assert reduce("--dry-run").table["star"]["calibration"] == chosen


def test_a_flat_behind_the_wrong_prism_is_never_chosen(reduce):
    write_header("star", hour=6), write_header("far", "flat"), write_header("near", "flat", hour=6, Y_PRISM="hi")
    table = reduce("--dry-run").table
    assert (table["star"]["calibration"], table["near"]["state"]) == ("far", "failed")
    assert "prism" in table["near"]["reason"]


def test_flats_of_one_night_that_disagree_are_named_each_time(quickly, observation, observe):
    moved = observe(conditions=Conditions(dx_px=observation.conditions.dx_px + 0.5)).flat
    copy_raw(observation.flat, "first", hour=0), copy_raw(observation.flat, "second", hour=1)
    copy_raw(moved, "moved", hour=2), copy_raw(moved, "next_night", hour=26)
    for run in (quickly(), quickly()):
        (warning,) = run.err.splitlines()
        assert run.status == 0
        assert "moved.fits: disagrees with first.fits" in warning
        assert float(warning.partition("by up to ")[2].split()[0]) == pytest.approx(0.5, abs=0.03)
    assert "disagrees with first.fits" in Path("reduced/report.html").read_text()
