"""Takes a few rows at a time from all reads, wherever they are kept."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ...native.arrays import Float32

PADDING = 32
"""Values after each read's rows. The kernels load past a row's end, and reads that lie a multiple of 4 KiB apart
would push each other out of the cache."""


@runtime_checkable
class RowSource(Protocol):
    """Reads of one shape."""

    shape: tuple[int, int]
    first_column: int
    """Columns that are stored in front of each row, and are no part of the image."""
    is_unsigned_fits: bool
    """Whether they are stored as big-endian 16-bit integers less 32768, which the kernels decode themselves."""

    def __len__(self) -> int: ...

    def fill_rows(self, reads: Sequence[int], first_row: int, out: NDArray[Any]) -> None:
        """Fill `out` (reads, rows, stored columns): with counts if it is float32, else with the stored bytes."""


class ArrayRows:
    """A `RowSource` of images in memory."""

    first_column = 0
    is_unsigned_fits = False

    def __init__(self, images: Sequence[NDArray[Any]]) -> None:
        self._images = images
        self.shape = (images[0].shape[0], images[0].shape[1])

    def __len__(self) -> int:
        return len(self._images)

    def fill_rows(self, reads: Sequence[int], first_row: int, out: NDArray[Any]) -> None:
        with np.errstate(over="ignore"):
            for index, rows in zip(reads, out, strict=True):
                rows[:] = self._images[index][first_row : first_row + len(rows)]


class RowBuffer:
    """Room for the same rows of the first `reads` reads, in the form that the kernels take."""

    def __init__(self, source: RowSource, reads: int, rows: int) -> None:
        self._source = source
        self._columns = source.first_column + source.shape[1]
        self._values = np.zeros((reads, rows * self._columns + PADDING), _stored_type(source))
        self._held = range(0)

    def load(self, start: int, stop: int) -> NDArray[Any]:
        """(reads, rows, columns), valid until the next call, and not to be written to.

        Rows at the start that the last call loaded too are moved, since a compressed read would decode them again.
        """
        reads = len(self._values)
        block = self._values[:, : (stop - start) * self._columns].reshape(reads, -1, self._columns)
        held, self._held = self._held, range(0)
        kept = min(held.stop, stop) - start if start in held else 0
        if kept:
            first = (start - held.start) * self._columns
            self._values[:, : kept * self._columns] = self._values[:, first : first + kept * self._columns]
        self._source.fill_rows(range(reads), start + kept, block[:, kept:])
        self._held = range(start, stop)
        return block[:, :, self._source.first_column :]


def load_counts(source: RowSource, reads: Sequence[int], start: int, stop: int) -> Float32:
    """(reads, rows, columns) in raw counts, with NaN for each value that cannot be one."""
    block = np.empty((len(reads), stop - start, source.first_column + source.shape[1]), _stored_type(source))
    source.fill_rows(reads, start, block)
    block = block[:, :, source.first_column :]
    if source.is_unsigned_fits:
        return np.add(block, 32768, dtype=np.float32)
    return np.where(np.abs(block) < 1e9, block, np.float32(np.nan))


def _stored_type(source: RowSource) -> str:
    return ">i2" if source.is_unsigned_fits else "f4"
