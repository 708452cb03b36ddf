"""Which files in the output folder a job may replace: those that it wrote, of the same exposure."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from ..engine.running.destination import Destination
from ..errors import InputError
from ..files.revision import Revision
from ..products.frame import Frame
from .jobs import Job, Record
from .ledger import Ledger

SECONDS_PER_DAY = 86400


class JobDestination(Destination):
    """Claims each name in the ledger before writing it, so that a job killed in between still knows its own files."""

    def __init__(self, ledger: Ledger, job: Job, frame: Frame, *, overwrite: bool) -> None:
        super().__init__(ledger.output / job.folder)
        self._ledger, self._job = ledger, job
        earlier = ledger.last_record(job)
        self._earlier = earlier or Record()
        # A record that cannot be read no longer tells which names were the job's.
        self._replaces_all = overwrite or (ledger.knows(job) and earlier is None)
        # A frame that moves to another group brings along the right to its products.
        passed_on = filter(job.member_of, ledger.claims_of_recipe(job)) if job.stage == "groups" else ()
        self._own = {*self._earlier.claimed, *passed_on}
        exposure = _exposure(frame, job.inputs[0].revision)
        self.record = Record(raw_path=str(frame.path), exposure=exposure, claimed=self._earlier.claimed)
        # A raw file may move, or change where it is. One that has done both is a namesake from another night.
        self._is_namesake = job.stage == "frames" and (
            self._earlier.raw_path not in ("", self.record.raw_path)
            and not _is_same_exposure(self._earlier.exposure, exposure, frame)
        )

    def check(self, names: Iterable[str], maker: Path) -> None:
        if self._is_namesake and not self._replaces_all:
            for name in self._earlier.claimed:
                if (self.folder / name).exists():
                    cause = f"{self.folder / name} is of another exposure, {self._earlier.raw_path}"
                    raise InputError(maker, f"{cause}; choose another --output, or replace it with --overwrite")
        for name in names:
            self.overwrite = self._replaces_all or name in self._own
            super().check([name], maker)

    def claim(self, names: Collection[str], maker: Path) -> None:
        super().claim(names, maker)
        self.record = replace(self.record, claimed=sorted({*self.record.claimed, *names}))
        self._ledger.write(self._job, self.record)


def _exposure(frame: Frame, revision: Revision | None) -> str:
    """As ledgers have always spelt it."""
    if frame.mjd is None and revision:
        return f"Stamp(size_bytes={revision.size_bytes}, modified_ns={revision.modified_ns})"
    return str(frame.mjd)


def _is_same_exposure(recorded: str, present: str, frame: Frame) -> bool:
    """Versions differ in the moment of an exposure that they take for its time, but two exposures never overlap."""
    try:
        return abs(float(recorded) - float(present)) * SECONDS_PER_DAY <= (frame.exposure_seconds or 0)
    except ValueError:
        return recorded == present
