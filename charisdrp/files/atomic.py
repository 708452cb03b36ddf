"""Writes files and folders so that a name holds either the old content or the whole of the new."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from ..errors import InputError

PARTIAL_PATTERN = ".charisdrp-*.partial"
"""The temporary names. Only a killed process leaves one behind."""


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """A temporary name at which to create a file or a folder; it replaces `target` if the block succeeds."""
    with atomic_writes([target]) as (temporary,):
        yield temporary


@contextmanager
def atomic_writes(targets: Sequence[Path]) -> Iterator[list[Path]]:
    """A temporary name beside each target; all move into place once the block has succeeded, and none otherwise.

    Missing parent folders are made. An `OSError`, such as a full disk, becomes an `InputError`.
    """
    with naming_write_faults(targets[0] if len(targets) == 1 else targets[0].parent), Staging() as staging:
        yield [staging.temporary_for(target) for target in targets]
        staging.move_into_place()


class Staging(AbstractContextManager["Staging"]):
    """Temporary names for targets that become known one by one. What has not moved into place is removed on exit."""

    def __init__(self) -> None:
        self.temporaries: dict[Path, Path] = {}
        """By target."""

    def __exit__(self, *_: object) -> None:
        for temporary in self.temporaries.values():
            _remove(temporary)

    def temporary_for(self, target: Path) -> Path:
        """An unused name beside `target`. What an earlier call had for it is dropped."""
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove(temporary := self.temporaries.setdefault(target, _temporary_name(target)))
        return temporary

    def move_into_place(self) -> None:
        for target, temporary in self.temporaries.items():
            if target.exists() and target.is_dir() != temporary.is_dir():
                raise InputError(
                    target, f"cannot be written: a {'folder' if target.is_dir() else 'file'} has that name"
                )
        for target, temporary in self.temporaries.items():
            _move(temporary, target)


@contextmanager
def naming_write_faults(culprit: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(culprit, f"cannot be written: {_cause(error)}") from error


def _cause(error: OSError) -> str:
    if isinstance(error, FileExistsError | NotADirectoryError):
        return "a file stands where a folder is needed"
    return error.strerror or str(error)


def _temporary_name(target: Path) -> Path:
    return target.with_name(PARTIAL_PATTERN.replace("*", secrets.token_hex(8)))


def _move(temporary: Path, target: Path) -> None:
    if not target.is_dir():
        temporary.replace(target)
        return
    # No portable call swaps two folders. Between the renames the name is absent, but never half-written.
    old = _temporary_name(target).with_suffix(".old")
    try:
        target.rename(old)
        temporary.rename(target)
    finally:
        if os.path.lexists(target):
            _remove(old)
        else:
            old.rename(target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
