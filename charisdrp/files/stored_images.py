"""The images of a raw file, left on disk until some of their rows are asked for."""

from __future__ import annotations

import os
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, overload

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

UNSIGNED_ZERO = 32768
"""The BZERO with which FITS stores unsigned 16-bit integers."""


@dataclass(frozen=True, kw_only=True)
class StoredImage:
    """Where and how one uncompressed image lies in an open file."""

    file: BinaryIO
    offset_bytes: int
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    scale: float = 1.0
    zero: float = 0.0
    blank: int | None = None

    @property
    def is_unsigned_fits(self) -> bool:
        return (self.dtype, self.scale, self.zero, self.blank) == (np.dtype(">i2"), 1, UNSIGNED_ZERO, None)

    def fill(self, first_row: int, out: NDArray[Any]) -> None:
        """Copy whole rows into `out`, as stored. Reading, unlike mapping, keeps them out of the process's memory."""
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


class StoredImages(Sequence[NDArray[Any]]):
    """A sequence of images that load on access, and a `RowSource` for the readout. It owns the files it is given."""

    def __init__(self, path: Path, images: Sequence[StoredImage], first_column: int) -> None:
        self._path = path
        self._images = images
        self.first_column = first_column
        self.shape = (images[0].shape[0], images[0].shape[1] - first_column)
        self.is_unsigned_fits = all(image.is_unsigned_fits for image in images)
        for file in {image.file for image in images}:
            weakref.finalize(self, file.close)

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
        try:
            for index, rows in zip(reads, out, strict=True):
                if out.dtype == np.float32:
                    rows[:] = self._images[index].rows(first_row, first_row + len(rows))
                else:
                    self._images[index].fill(first_row, rows)
        except OSError as error:
            raise InputError(self._path, f"cannot be read any more: {error.strerror or error}") from error
