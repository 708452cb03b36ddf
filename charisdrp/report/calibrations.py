"""What the report shows of a calibration."""

import json
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.cards import Cards, card_number
from ..files.headers import header_cards
from ..files.plain_images import open_image_hdus
from ..files.revision import Revision, revision_of
from ..native.arrays import Float64
from ..products.instrument import Instrument
from ..products.reference import Reference
from .quality import Figure

ARROWS_PER_SIDE = 11
CALIBRATION_FIGURES = {
    "CAL_DX": Figure("Offset in x", "pixel", tolerance=0.1),
    "CAL_DY": Figure("Offset in y", "pixel", tolerance=0.1),
    "CAL_DPHI": Figure("Rotation", "rad", tolerance=2e-4),
    "CAL_RMS": Figure("Spot residual", "fraction", relative_tolerance=0.2),
}


def finite_number(cards: Cards, keyword: str) -> float | None:
    """JSON has no NaN, and one would stop the whole page."""
    number = card_number(cards, keyword)
    return number if number is not None and np.isfinite(number) else None


def numbers_of(cards: Cards, keywords: dict[str, Figure]) -> dict[str, float]:
    numbers = {keyword: finite_number(cards, keyword) for keyword in keywords}
    return {keyword: number for keyword, number in numbers.items() if number is not None}


def calibration_summary(cards: Cards, name: str, group: str) -> dict[str, Any]:
    """From the cards of a calibration, or of a cube made with it."""
    figures = numbers_of(cards, CALIBRATION_FIGURES)
    return {"name": name, "group": group, "mjd": finite_number(cards, "CAL_DATE"), "figures": figures, "arrows": []}


def read_calibration_summary(path: Path, name: str, instrument: Instrument, mode: str) -> dict[str, Any]:
    """With `arrows`: (x, y, dx, dy) in pixels, the part of the alignment that varies over the detector."""
    return _read_summary(path, revision_of(path), name, instrument, mode)


@lru_cache(1024)
def _read_summary(
    path: Path, _revision: Revision | None, name: str, instrument: Instrument, mode: str
) -> dict[str, Any]:
    cards: Cards = {}
    arrows = []
    with suppress(InputError):  # the file or its reference data has gone since; the report shows the rest
        with open_image_hdus(path) as hdus:
            images = {hdu.name: np.asarray(hdu.data) for hdu in hdus}
            cards, alignment = header_cards(hdus[0].header), np.array(images["ALIGNMENT"], float)
            root = Path(json.loads(images["REFERENCE"].tobytes())["root"])
        arrows = _arrows(Reference(root, instrument, instrument.modes[mode]), alignment).round(4).tolist()
    return calibration_summary(cards, name, f"{instrument.name} {instrument.modes[mode].optics}") | {"arrows": arrows}


def _arrows(reference: Reference, alignment: Float64) -> Float64:
    instrument = reference.instrument
    axes = (np.linspace(axis.min(), axis.max(), ARROWS_PER_SIDE) for axis in instrument.grid.coordinates())
    u, v = np.reshape(np.meshgrid(*axes), (2, -1))
    x, y = (axis[0] for axis in reference.solution.positions([np.mean(reference.mode.range_nm)], u, v))
    rows, columns = instrument.detector.shape
    return np.column_stack([x, y, *(alignment[:, 1:] @ [u, v])])[(x > 0) & (x < columns) & (y > 0) & (y < rows)]
