"""Steps that doubt what a card tells them to."""

from collections.abc import Sequence
from dataclasses import replace

from charisdrp import Calibration, Cube, Frame, Primitive, Ramp, doubt, hookimpl


def doubted(product, frame):
    reason = frame.header.get("QUALM")
    return replace(product, cards={**product.cards, **doubt(frame.kind, reason)}) if reason else product


class DoubtCube(Primitive):
    def run(self, cube: Cube, frame: Frame) -> Cube:
        return doubted(cube, frame)


class DoubtFlat(Primitive):
    def run(self, ramps: Sequence[Ramp], calibration: Calibration) -> Calibration:
        return doubted(calibration, ramps[0].frame)


@hookimpl
def charisdrp_primitives():
    return [DoubtCube, DoubtFlat]
