"""What has been made in an output folder, and from what."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError
from ..files.atomic import PARTIAL_PATTERN, atomic_write
from ..report.stamp import stamp_of
from .plan import CALIBRATIONS, Job

STATE = ".charisdrp"


@dataclass(frozen=True)
class Record:
    """Of a job. One without a fingerprint marks a job that was begun."""

    raw_path: str = ""
    exposure: str = ""
    """Tells one exposure from another, wherever its file lies."""
    claimed: list[str] = field(default_factory=list)
    """The names that the job has written, in this run or an earlier one."""
    fingerprint: str = ""
    products: dict[str, list[int]] = field(default_factory=dict)
    """The stamp of each, by name."""
    cubes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Ledger:
    """One small file to a job, completed after the job's products. A kill in between costs that job and no more."""

    def __init__(self, output: Path) -> None:
        self.output = output

    def knows(self, job: Job) -> bool:
        return stamp_of(self._path(job)) is not None

    def last_record(self, job: Job) -> Record | None:
        try:
            return Record(**json.loads(self._path(job).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def is_intact(self, job: Job, record: Record) -> bool:
        """Whether the job was finished, and its products are still as they were written."""
        return bool(record.fingerprint) and record.products == self.stamps(job, list(record.products))

    def stamps(self, job: Job, names: Sequence[str]) -> dict[str, list[int]]:
        return {name: list(stamp_of(self.output / job.folder / name) or ()) for name in names}

    def write(self, job: Job, record: Record) -> None:
        with atomic_write(self._path(job)) as temporary:
            temporary.write_text(json.dumps(asdict(record)))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system releases the lock however the process ends."""
        lock = FileLock(self.output / STATE / "lock", timeout=0)
        try:
            (self.output / STATE).mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            cause = "another `charisdrp reduce` is writing here; wait for it, or choose another --output"
            raise InputError(self.output, cause) from None
        except OSError as error:
            raise InputError(self.output, f"cannot be written: {error.strerror}") from error
        try:
            yield
        finally:
            self._sweep()
            lock.release()

    def _sweep(self) -> None:
        """Remove what killed processes left half-written."""
        for folder in (".", "*", f"{CALIBRATIONS}/*", f"{STATE}/*"):
            for path in self.output.glob(f"{folder}/{PARTIAL_PATTERN}"):
                with suppress(OSError):
                    path.unlink()

    def _path(self, job: Job) -> Path:
        return self.output / STATE / ("frames" if job.is_science else CALIBRATIONS) / f"{job.label}.json"
