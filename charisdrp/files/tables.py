"""Tables of numbers in text files."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..native import load_kernel


def read_numbers(path: Path, *, columns: int, up_to: float = np.inf) -> NDArray[np.float64]:
    """(rows, columns), as `numpy.loadtxt` gives it. If the first column ascends, rows past `up_to` may be left out.

    NumPy takes a twentieth of a quick look for a published throughput, so a kernel reads plain lines.
    """
    text = path.read_bytes()
    table = np.empty((text.count(b"\n") + 1, columns))
    with suppress(ValueError):  # comments and blank lines are for NumPy, which also words the errors
        return table[: load_kernel("charisdrp.files._tables").parse_rows(text, table, up_to)]
    lines = [line for line in text.decode("utf-8-sig").splitlines() if line.lstrip()[:1] not in ("", "#")]
    return np.loadtxt(lines, ndmin=2) if lines else table[:0]
