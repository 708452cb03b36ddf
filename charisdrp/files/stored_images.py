"""The images of a raw file, left on disk until some of their rows are asked for."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, overload

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .tiles import DamagedTileError, decode_rice_rows

UNSIGNED_ZERO = 32768
"""The BZERO with which FITS stores unsigned 16-bit integers."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredImage:
    """Where and how one image lies in an open file: as it is from `offset_bytes` on, or in Rice-coded rows."""

    file: BinaryIO
    offset_bytes: int = 0
    rice_spans: NDArray[np.int64] | None = None
    """(rows, 2): the start and stop of each row's tile in the file."""
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None
    damage: str = ""
    """Why its pixels must not be used. The file's other images still may be."""

    @property
    def is_unsigned_fits(self) -> bool:
        return (self.dtype, self.scale, self.zero, self.blank) == (np.dtype(">i2"), 1, UNSIGNED_ZERO, None)

    def fill(self, first_row: int, out: NDArray[Any]) -> None:
        """Copy whole rows into `out`, as stored. Reading, unlike mapping, keeps them out of the process's memory."""
        if self.rice_spans is not None:
            _decode_together([self], first_row, out[None].view(">i2"))  # the bytes are the same if unsigned
            return
        offset = self.offset_bytes + first_row * self.shape[1] * self.dtype.itemsize
        if os.preadv(self.file.fileno(), [out.data], offset) != out.nbytes:
            raise OSError("it has become shorter")

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """In counts: uint16 where they are stored so, else float32."""
        stored = np.empty((stop - start, self.shape[1]), self.dtype)
        self.fill(start, stored)
        if self.is_unsigned_fits:
            return stored.view(">u2") ^ np.uint16(UNSIGNED_ZERO)
        with np.errstate(over="ignore", invalid="ignore"):
            counts = (stored * np.float64(self.scale) + self.zero).astype(np.float32)
        if self.blank is not None:
            counts[stored == self.blank] = np.nan
        return counts


def _decode_together(images: Sequence[StoredImage], first_row: int, out: NDArray[Any]) -> None:
    spans = [image.rice_spans[first_row : first_row + out.shape[1]] for image in images if image.rice_spans is not None]
    decode_rice_rows(images[0].file.fileno(), np.array(spans), out, first_row)


class StoredImages(Sequence[NDArray[Any]]):
    """A sequence of images that load on access, and a `RowSource` for the readout."""

    def __init__(self, path: Path, images: Sequence[StoredImage], first_column: int) -> None:
        self._path = path
        self._images = images
        self.first_column = first_column
        self.shape = (images[0].shape[0], images[0].shape[1] - first_column)
        self.is_unsigned_fits = all(image.is_unsigned_fits for image in images)
        self._is_rice = all(image.rice_spans is not None for image in images)

    def __len__(self) -> int:
        return len(self._images)

    @overload
    def __getitem__(self, index: int) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, index: slice) -> list[NDArray[Any]]: ...
    def __getitem__(self, index: int | slice) -> NDArray[Any] | list[NDArray[Any]]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        out = np.empty((1, self.shape[0], self.shape[1] + self.first_column), np.float32)
        self.fill_rows([index], 0, out)
        return np.ascontiguousarray(out[0, :, self.first_column :])

    def fill_rows(self, reads: Sequence[int], first_row: int, out: NDArray[Any]) -> None:
        """Fill `out` (reads, rows, stored columns): with counts if it is float32, else with the stored bytes."""
        for index in reads:
            if damage := self._images[index].damage:
                raise self._damaged(index, damage)
        start = 0
        try:
            if self._is_rice and out.dtype != np.float32 and out.size:
                # One call for all reads spares the threads their turns at the interpreter's lock.
                _decode_together([self._images[index] for index in reads], first_row, out)
                return
            for start, rows in enumerate(out):
                image = self._images[reads[start]]
                if out.dtype == np.float32:
                    rows[:] = image.rows(first_row, first_row + len(rows))
                else:
                    image.fill(first_row, rows)
        except DamagedTileError as error:
            raise self._damaged(reads[start + error.position], str(error)) from None
        except OSError as error:
            raise InputError(self._path, f"cannot be read any more: {error.strerror or error}") from error

    def _damaged(self, index: int, cause: str) -> InputError:
        return damaged_read(self._path, index % len(self), cause)


def damaged_read(path: Path, index: int, cause: object) -> InputError:
    """The error for the image at `index`, counted from 0."""
    return InputError(path, f"read {index + 1} is damaged: {cause}")
