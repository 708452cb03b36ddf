"""Sorts exposures into cycles of the half-wave plate."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import cast

PLATE_ANGLES_DEG = (0.0, 45.0, 22.5, 67.5)
PLATE_TOLERANCE_DEG = 0.5
FAILED_QUERY_DEG = -1
SECONDS_PER_DAY = 86400


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """What the header says of one science frame. None stands for a value that it lacks."""

    index: int
    """Among the step's cubes."""
    name: str
    mjd: float | None
    seconds: float | None
    plate_deg: float | None
    rotator_deg: float | None
    altitude_deg: float | None
    parang_deg: float | None
    objection: str = ""
    """What else speaks against it."""

    @property
    def position_deg(self) -> float | None:
        """Which of the cycle's four angles the plate stood at."""
        if self.plate_deg is None:
            return None
        return next((each for each in PLATE_ANGLES_DEG if abs(self.plate_deg - each) <= PLATE_TOLERANCE_DEG), None)

    @property
    def setting(self) -> tuple[float, float, float, float, float]:
        """The time and the four angles of the model, which each exposure without a fault has."""
        values = self.mjd, self.plate_deg, self.rotator_deg, self.altitude_deg, self.parang_deg
        return cast("tuple[float, float, float, float, float]", values)

    @property
    def fault(self) -> str:
        """Why no cycle can use it; empty if one can."""
        if self.objection:
            return self.objection
        if self.plate_deg == FAILED_QUERY_DEG:
            return "RET-ANG1 is -1: the query of the plate's angle failed"
        values = {"RET-ANG1": self.plate_deg, "D_IMRANG": self.rotator_deg, "MJD": self.mjd, "EXPTIME": self.seconds}
        values |= {"ALTITUDE": self.altitude_deg, "PARANG": self.parang_deg}
        if missing := [keyword for keyword, value in values.items() if value is None]:
            return f"the header gives no {' and no '.join(missing)}"
        return f"RET-ANG1 is {self.plate_deg:g}, which is no angle of the cycle" if self.position_deg is None else ""


Pair = tuple[Exposure, Exposure]
"""Two frames whose plates are 45 degrees apart, the lower angle first."""
Cycle = tuple[Pair, Pair]
Stop = list[Exposure]
"""The frames that follow each other while the plate stands still."""


def match_cycles(
    exposures: Iterable[Exposure], *, seconds: float | None = None, max_pause_seconds: float = 300.0
) -> tuple[list[Cycle], dict[Exposure, str]]:
    """The whole cycles in order of time, and the reason for each frame that is left out.

    All cycles have one exposure time: `seconds`, or else the one whose cycles hold the most time.
    """
    left_out = {}
    by_seconds = defaultdict(list)
    for exposure in sorted(exposures, key=lambda each: each.mjd or 0):
        if exposure.fault:
            left_out[exposure] = exposure.fault
        else:
            by_seconds[round(exposure.seconds or 0, 1)].append(exposure)
    matched = {each: _match(frames, max_pause_seconds) for each, frames in by_seconds.items()}
    if seconds is None:
        seconds = max(matched, key=lambda each: (each * len(matched[each][0]), len(by_seconds[each])), default=0)
    seconds = next((each for each in matched if abs(each - seconds) <= 0.5), seconds)  # a read takes three times that
    cycles, unmatched = matched.get(seconds, ([], {}))
    for other in by_seconds.keys() - {seconds}:
        left_out |= dict.fromkeys(by_seconds[other], f"the exposure time is {other:g} s, not {seconds:g} s")
    return cycles, left_out | unmatched


def _match(exposures: Sequence[Exposure], max_pause_seconds: float) -> tuple[list[Cycle], dict[Exposure, str]]:
    stops = [list(frames) for _, frames in groupby(exposures, lambda each: each.position_deg)]
    left_out = dict.fromkeys(exposures, "the cycle is not whole")
    free = [True] * len(stops)
    cycles: list[Cycle] = []
    # Cycles that start at 0 go first, so that a broken one does not put all later ones out of step.
    for start in sorted(range(len(stops) - 3), key=lambda start: stops[start][0].position_deg != 0):
        four = stops[start : start + 4]
        if not all(free[start : start + 4]) or len({stop[0].position_deg for stop in four}) < 4:
            continue
        found = list(zip(_pairs(four, 0), _pairs(four, 22.5), strict=False))
        prompt = [cycle for cycle in found if max(map(_pause_seconds, cycle)) <= max_pause_seconds]
        for exposure in (exposure for stop in four for exposure in stop):
            stalled = f"the plate stayed at {exposure.position_deg:g} degrees, and another frame there was taken"
            late = f"over {max_pause_seconds:g} s passed within a pair of the cycle"
            left_out[exposure] = late if not prompt or exposure in frames_of(found) else stalled
        if prompt:
            free[start : start + 4] = [False] * 4
            cycles += prompt
    used = set(frames_of(cycles))
    cycles.sort(key=lambda cycle: cycle[0][0].mjd or 0)
    return cycles, {exposure: reason for exposure, reason in left_out.items() if exposure not in used}


def frames_of(cycles: Iterable[Cycle]) -> list[Exposure]:
    return [exposure for cycle in cycles for pair in cycle for exposure in pair]


def _pairs(stops: list[Stop], lower_deg: float) -> Iterator[Pair]:
    """From the two stops of a pair, the frames that are nearest in time first."""
    earlier, later = (stop for stop in stops if stop[0].position_deg in (lower_deg, lower_deg + 45))
    for first, second in zip(reversed(earlier), later, strict=False):
        yield (first, second) if first.position_deg == lower_deg else (second, first)


def _pause_seconds(pair: Pair) -> float:
    first, second = pair
    return abs((first.mjd or 0) - (second.mjd or 0)) * SECONDS_PER_DAY - (first.seconds or 0)
