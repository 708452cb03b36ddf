"""The quality figures of cubes, and which cubes stand out by them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms.statistics import MAD_TO_SIGMA

ODD_SIGMAS = 5
MIN_PEERS = 4


@dataclass(frozen=True)
class Figure:
    title: str
    unit: str = ""
    tolerance: float = 0.0
    relative_tolerance: float = 0.0
    """A smaller departure is never odd, however steady the rest of the night is."""


TOTAL_FLUX = "FLUX"
FIGURES = {
    TOTAL_FLUX: Figure("Total flux", "cube units", relative_tolerance=0.2),
    "REDCHI2": Figure("Reduced χ²", relative_tolerance=0.2),
    "LIGHTVAR": Figure("Variation of the light", "rms fraction", tolerance=0.1),
    "RN_RAW": Figure("Read noise, raw", "counts", relative_tolerance=0.2),
    "RN_CLEAN": Figure("Read noise, cleaned", "counts", relative_tolerance=0.2),
    "SHIFT_X": Figure("Shift in x", "pixel", tolerance=0.1),
    "SHIFT_Y": Figure("Shift in y", "pixel", tolerance=0.1),
    "SATFRAC": Figure("Saturated", "fraction", tolerance=1e-3),
    "MASKFRAC": Figure("Masked", "fraction", tolerance=5e-3),
    "INTPFRAC": Figure("Interpolated", "fraction", tolerance=5e-3),
}
"""By card; the total flux is summed from the cube."""


def find_odd(summaries: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """For each cube, a remark on each figure that is far from those of its peers: the cubes of the same setup."""
    remarks: list[dict[str, str]] = [{} for _ in summaries]
    peers: dict[tuple[object, ...], dict[int, float]] = defaultdict(dict)
    for index, summary in enumerate(summaries):
        for key, value in summary["figures"].items():
            peers[(key, *summary["setup"])][index] = value
    for (key, *_), values in peers.items():
        if len(values) < MIN_PEERS:
            continue
        figure, array = FIGURES[str(key)], np.array(list(values.values()))
        median = np.median(array)
        scatter = MAD_TO_SIGMA * np.median(np.abs(array - median))
        limit = max(ODD_SIGMAS * scatter, figure.tolerance, figure.relative_tolerance * abs(median))
        for index, value in values.items():
            if abs(value - median) > limit:
                remarks[index][str(key)] = f"{figure.title}: {value:.3g}, against a median of {median:.3g}"
    return remarks
