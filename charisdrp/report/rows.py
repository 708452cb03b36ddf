"""The table of files, in the report and in the printed plan."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Literal

from ..products.astrometry import MJD_EPOCH

State = Literal["done", "to do", "failed", "skipped", "unused"]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One file in the report's tables, or a job on several files, which has a `title`."""

    path: Path
    title: str = ""
    state: State
    instrument: str = ""
    mode: str = ""
    kind: str = ""
    target: str = ""
    mjd: float | None = None
    recipe: str = ""
    calibration: str = ""
    reason: str = ""
    problem: str = ""
    verdict: str = ""
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    products: tuple[Path, ...] = ()
    cubes: tuple[Path, ...] = ()
    """The products that the viewer shows."""

    @property
    def time(self) -> str:
        """In UTC; empty if unknown."""
        try:
            return "" if self.mjd is None else f"{MJD_EPOCH + timedelta(days=self.mjd):%Y-%m-%d %H:%M:%S}"
        except (OverflowError, ValueError):
            return ""

    def without_own_path(self, message: str) -> str:
        return message.removeprefix(f"{self.title or self.path}: ")


def row_names(rows: Sequence[Row]) -> list[str]:
    names = short_names(row.path for row in rows if not row.title)
    return [row.title or names[row.path] for row in rows]


def short_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Each file's name, after as many of its folders as it takes to tell it from its namesakes."""
    namesakes = defaultdict(set)
    for path in paths:
        namesakes[path.name].add(path)
    names: dict[Path, str] = {}
    for group in namesakes.values():
        depth = 1
        while len({path.parts[-depth:] for path in group}) < len(group):
            depth += 1
        names |= {path: "/".join(path.parts[-depth:]) for path in group}
    return names
