"""What has been made in an output folder, and from what."""

import fcntl
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ..files.atomic import PARTIAL_PATTERN, atomic_write
from ..files.revision import revision_of
from .jobs import CALIBRATIONS, Job, Record

STATE = ".charisdrp"


class Ledger:
    """One small file to a job, completed after the job's products. A kill in between costs that job and no more."""

    def __init__(self, output: Path) -> None:
        self.output = output

    def knows(self, job: Job) -> bool:
        return revision_of(self._path(job)) is not None

    def last_record(self, job: Job) -> Record | None:
        return _read(self._path(job))

    def last_of_group(self, recipe_name: str, label: str) -> Record | None:
        return _read(self._group_path(recipe_name, label))

    def claims_of_recipe(self, job: Job) -> set[str]:
        """The names that any group has written with the recipe of this one."""
        records = map(_read, self._path(job).parent.glob("*.json"))
        return {name for record in records if record for name in record.claimed}

    def is_intact(self, job: Job, record: Record) -> bool:
        """Whether the job was finished, and its products are still as they were written."""
        return bool(record.fingerprint) and record.products == self.revisions(job, list(record.products))

    def revisions(self, job: Job, names: Sequence[str]) -> dict[str, list[int]]:
        return {name: list(revision_of(self.output / job.folder / name) or ()) for name in names}

    def write(self, job: Job, record: Record) -> None:
        with atomic_write(self._path(job)) as temporary:
            temporary.write_text(json.dumps(asdict(record)))

    @contextmanager
    def opened(self, *, lock: bool) -> Iterator[None]:
        """Keep other runs out, if `lock`. The system releases the lock however the process ends."""
        try:
            (self.output / STATE).mkdir(parents=True, exist_ok=True)
            file = (self.output / STATE / "lock").open("ab")
        except OSError as error:
            raise InputError(self.output, f"cannot be written: {error.strerror}") from error
        with file:
            if lock:
                self._lock(file)
            try:
                yield
            finally:
                self._sweep()

    def _lock(self, file: BinaryIO) -> None:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            cause = "another `charisdrp reduce` is writing here; wait for it, or choose another --output"
            raise InputError(self.output, cause) from None
        except OSError as error:
            raise InputError(
                self.output,
                f"its file system has no locks ({error.strerror}), so a second `charisdrp reduce` cannot be kept out; "
                "make sure that none writes here and add --no-lock, or choose an --output on another file system",
            ) from error

    def _sweep(self) -> None:
        """Remove what killed processes left half-written."""
        for folder in (".", "*", f"{CALIBRATIONS}/*", f"{STATE}/**"):
            for path in self.output.glob(f"{folder}/{PARTIAL_PATTERN}"):
                with suppress(OSError):
                    path.unlink()

    def _path(self, job: Job) -> Path:
        if job.stage == "groups":
            return self._group_path(job.recipe.name, job.label)
        return self.output / STATE / job.stage / f"{job.label}.json"

    def _group_path(self, recipe_name: str, label: str) -> Path:
        """The label holds text from headers, and so is no file name."""
        return (
            self.output
            / STATE
            / "groups"
            / recipe_name
            / f"{hashlib.sha256(ascii(label).encode()).hexdigest()[:24]}.json"
        )


def _read(path: Path) -> Record | None:
    try:
        return Record(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
