"""Finds the flat, and the series of darks, nearest in time to a frame."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from .survey import FrameSummary

MINUTES_PER_DAY = 1440
SERIES_GAP_MINUTES = 30
MAX_DARKS = 16  # all their ramps are in memory at once

Series = tuple[FrameSummary, ...]


class Timeline:
    """Candidates for one instrument and mode, each a series of frames in order of time; a flat is a series of one."""

    def __init__(self, candidates: Iterable[Series]) -> None:
        self._named = sorted(candidates, key=lambda series: series[0].file.name)
        self._timed = sorted((series for series in self._named if series[0].mjd is not None), key=_middle_mjd)

    def nearest(self, frame: FrameSummary) -> tuple[Series, str]:
        """The best candidate, and why. Of two equally near, the earlier wins."""
        mjd = frame.mjd
        if mjd is None or not self._timed:
            index = bisect_left(self._named, frame.file.name, key=lambda series: series[0].file.name)
            why = "the only one" if len(self._named) == 1 else "chosen by file name, for want of a time"
            return self._named[max(index - 1, 0)], why
        index = bisect_left(self._timed, mjd, key=_middle_mjd)
        best = min(self._timed[max(index - 1, 0) : index + 1], key=lambda series: abs(_middle_mjd(series) - mjd))
        rank = "the only one" if len(self._named) == 1 else f"nearest of {len(self._named)}"
        return best, f"{rank}, {_interval(_middle_mjd(best) - mjd)}"


def dark_series(darks: Sequence[FrameSummary]) -> list[Series]:
    """Darks of one mode, split at each long pause. Those without a time form a series of their own."""
    groups: list[list[FrameSummary]] = []
    for dark in sorted(darks, key=in_time_order):
        if not groups or abs((dark.mjd or 0) - (groups[-1][-1].mjd or 0)) * MINUTES_PER_DAY > SERIES_GAP_MINUTES:
            groups.append([])
        groups[-1].append(dark)
    return [tuple(group[:MAX_DARKS]) for group in groups]


def in_time_order(frame: FrameSummary) -> tuple[bool, float, str]:
    return frame.mjd is None, frame.mjd or 0, frame.file.path.name


def _middle_mjd(series: Series) -> float:
    return ((series[0].mjd or 0) + (series[-1].mjd or 0)) / 2


def _interval(days: float) -> str:
    minutes = abs(days) * MINUTES_PER_DAY
    length = (
        f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:.1f} h" if abs(days) < 2 else f"{abs(days):.1f} d"
    )
    return f"{length} {'after' if days > 0 else 'before'}"
