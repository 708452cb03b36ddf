"""Writes files and folders so that a name holds either the old content or the whole of the new."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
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
    temporaries = [_temporary_name(target) for target in targets]
    try:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield temporaries
        for temporary, target in zip(temporaries, targets, strict=True):
            if target.exists() and target.is_dir() != temporary.is_dir():
                raise InputError(
                    target, f"cannot be written: a {'folder' if target.is_dir() else 'file'} has that name"
                )
        for temporary, target in zip(temporaries, targets, strict=True):
            _move(temporary, target)
    except OSError as error:
        culprit = targets[0] if len(targets) == 1 else targets[0].parent
        raise InputError(culprit, f"cannot be written: {_cause(error)}") from error
    finally:
        for temporary in temporaries:
            _remove(temporary)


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
