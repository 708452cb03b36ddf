"""Finds the reads that the electronics or a copy spoiled, so that the ramp can do without them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...native import load_kernel
from ...native.arrays import Indices
from .baseline import Baseline
from .rows import RowSource

MIN_PROBES = 6
"""A probe is eight pixels in one row of one channel. A smaller fault is left to the search for jumps."""


class ChosenReads:
    """A `RowSource` of some reads of another."""

    def __init__(self, source: RowSource, indices: Sequence[int]) -> None:
        self._source, self._indices = source, indices
        self.shape, self.first_column = source.shape, source.first_column
        self.is_unsigned_fits = source.is_unsigned_fits

    def __len__(self) -> int:
        return len(self._indices)

    def fill_rows(self, reads: Sequence[int], first_row: int, out: NDArray[Any]) -> None:
        self._source.fill_rows([self._indices[read] for read in reads], first_row, out)


def probe_rows(raw: NDArray[Any], baseline: Baseline) -> Indices:
    """(3, reads): how many probes of `raw` (reads, rows, columns) are empty, repeat the read before, and were made."""
    tallies = np.zeros((3, len(raw)), np.intp)
    load_kernel("charisdrp.algorithms.readout._faults").tally_probes(raw, baseline, tallies)
    return tallies


def find_faults(tallies: Indices, *, may_start_at_zero: bool) -> dict[int, str]:
    """What is wrong with each bad read, by its index. What all reads have, such as a dead channel, blames none."""
    empty, repeated, probes = tallies
    if (empty == probes).all():
        return dict.fromkeys(range(len(empty)), "is zero")
    faults = {}
    for read in range(int(may_start_at_zero), len(empty)):
        if empty[read] >= 2 * empty.min() + MIN_PROBES:
            faults[read] = "is zero" if empty[read] == probes[read] else "is partly zero"
        elif repeated[read] >= 2 * repeated[1:].min() + MIN_PROBES:
            faults[read] = "repeats the one before"
    return faults
