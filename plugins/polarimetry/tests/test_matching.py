"""Cycles of the half-wave plate, as they really come."""

import pytest
from charisdrp_polarimetry.matching import Exposure, frames_of, match_cycles
from hypothesis import given, settings
from hypothesis import strategies as st

CYCLE = [0, 45, 22.5, 67.5]


def exposures(plates_deg, seconds=None, interval_seconds=20):
    angles = {"rotator_deg": 90, "altitude_deg": 60, "parang_deg": 10}
    return [
        Exposure(
            index=i, name=f"f{i}", mjd=60155 + i * interval_seconds / 86400, seconds=time, plate_deg=plate, **angles
        )
        for i, (plate, time) in enumerate(zip(plates_deg, seconds or [13.3] * len(plates_deg), strict=True))
    ]


def matched(frames, **options):
    cycles, left_out = match_cycles(frames, **options)
    return [[each.index for each in frames_of([cycle])] for cycle in cycles], {e.index: r for e, r in left_out.items()}


@pytest.mark.parametrize(
    ("plates_deg", "cycles", "reasons"),
    [
        (CYCLE * 2, [[0, 1, 2, 3], [4, 5, 6, 7]], {}),
        ([0, 22.5, 45, 67.5], [[0, 2, 1, 3]], {}),
        ([22.5, 67.5, 0, 45], [[2, 3, 0, 1]], {}),
        ([0.02, 44.99, 22.5, 67.51], [[0, 1, 2, 3]], {}),
        ([0, 0, 45, 45, 22.5, 22.5, 67.5, 67.5], [[0, 3, 4, 7], [1, 2, 5, 6]], {}),
        ([0, 0, 0, 45, 45, 22.5, 67.5], [[2, 3, 5, 6]], {0: "stayed at 0", 1: "stayed at 0", 4: "stayed at 45"}),
        ([*CYCLE, 0, 45], [[0, 1, 2, 3]], {4: "not whole", 5: "not whole"}),
        ([0, 45, *CYCLE], [[2, 3, 4, 5]], {0: "not whole", 1: "not whole"}),
        ([-1, *CYCLE[1:], *CYCLE], [[4, 5, 6, 7]], {0: "is -1", 1: "not whole", 2: "not whole", 3: "not whole"}),
        ([0, 45, None, 22.5, 11.25, 67.5], [[0, 1, 3, 5]], {2: "no RET-ANG1", 4: "no angle of the cycle"}),
        ([None, None], [], {0: "no RET-ANG1", 1: "no RET-ANG1"}),
        ([], [], {}),
    ],
)
def test_cycles_and_reasons(plates_deg, cycles, reasons):
    found, left_out = matched(exposures(plates_deg)[::-1])
    assert found == cycles
    assert left_out.keys() == reasons.keys()
    assert all(reasons[index] in reason for index, reason in left_out.items())


def test_a_long_stall_between_the_pairs_costs_only_its_own_frames():
    found, left_out = matched(exposures([0, *[45] * 40, 22.5, 67.5]))
    assert (found, sorted(left_out)) == ([[0, 1, 41, 42]], list(range(2, 41)))


def test_frames_far_apart_make_no_pair():
    found, left_out = matched(exposures(CYCLE, interval_seconds=400))
    assert not found
    assert set(left_out.values()) == {"over 300 s passed within a pair of the cycle"}


def test_test_frames_of_another_exposure_time_are_left_out_unless_asked_for():
    frames = exposures(CYCLE * 3, [5.9] * 4 + [13.3] * 8)
    found, left_out = matched(frames)
    assert found == [[4, 5, 6, 7], [8, 9, 10, 11]]
    assert left_out == dict.fromkeys(range(4), "the exposure time is 5.9 s, not 13.3 s")
    assert matched(frames, seconds=6)[0] == [[0, 1, 2, 3]]


@settings(deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([[0], [45], [22.5], [67.5], [-1], [None], CYCLE]), max_size=12))
def test_each_frame_is_used_once_at_its_own_angle_or_has_a_reason(pieces):
    frames = exposures([plate_deg for piece in pieces for plate_deg in piece])
    cycles, left_out = match_cycles(frames)
    assert sorted(each.index for each in [*frames_of(cycles), *left_out]) == list(range(len(frames)))
    assert [each.plate_deg for each in frames_of(cycles)] == CYCLE * len(cycles)
    assert len(cycles) >= pieces.count(CYCLE)
