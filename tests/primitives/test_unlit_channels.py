from dataclasses import replace

import pytest

from charisdrp.primitives.readout import MaskBadPixels


@pytest.mark.parametrize(
    ("wollaston", "columns", "is_fault"),
    [("IN", slice(224, 288), False), ("OUT", slice(224, 288), True), ("IN", slice(128, 192), True)],
)
def test_the_gap_between_two_beams_is_no_dead_channel(observation, wollaston, columns, is_fault):
    light = observation.light.copy()
    light[:, columns] = 0
    ramp = observation.ramp(light)
    header = ramp.frame.header.copy()
    header["X_CHAWOL"] = wollaston
    masked = MaskBadPixels().run(replace(ramp, frame=replace(ramp.frame, header=header)), observation.reference)
    assert ("DOUBT UNLIT" in masked.cards) == is_fault
    assert masked.ivar[:, columns].any() != is_fault
