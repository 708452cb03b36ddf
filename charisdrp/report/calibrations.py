"""What the report shows of a calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from ..data.cards import Cards, card_number
from ..data.fits_file import open_fits
from ..data.headers import header_cards
from ..data.instrument import Instrument
from ..errors import InputError
from .quality import Figure

ARROWS_PER_SIDE = 7
CALIBRATION_FIGURES = {
    "CAL_DX": Figure("Offset in x", "pixel"),
    "CAL_DY": Figure("Offset in y", "pixel"),
    "CAL_DPHI": Figure("Rotation", "rad"),
    "CAL_RMS": Figure("Spot residual", "fraction"),
}


def numbers_of(cards: Cards, keywords: dict[str, Figure]) -> dict[str, float]:
    numbers = {keyword: card_number(cards, keyword) for keyword in keywords}
    return {keyword: number for keyword, number in numbers.items() if number is not None and np.isfinite(number)}


def calibration_summary(cards: Cards, name: str, group: str) -> dict[str, Any]:
    """From the cards of a calibration, or of a cube made with it."""
    figures = numbers_of(cards, CALIBRATION_FIGURES)
    return {"name": name, "group": group, "mjd": card_number(cards, "CAL_DATE"), "figures": figures, "arrows": []}


def read_calibration_summary(path: Path, name: str, instrument: Instrument, mode: str) -> dict[str, Any]:
    """With `arrows`: (u, v, dx, dy), the part of the alignment that varies over the lenslet grid, in pixels."""
    group = f"{instrument.name} {mode}"
    try:
        with open_fits(path) as hdus:
            cards, alignment = header_cards(hdus[0].header), np.array(hdus["ALIGNMENT"].data, float)
    except InputError:  # removed since it was made; the next run makes it again
        return calibration_summary({}, name, group)
    axes = (np.linspace(axis.min(), axis.max(), ARROWS_PER_SIDE) for axis in instrument.grid.coordinates())
    places = np.reshape(np.meshgrid(*axes), (2, -1))
    arrows = np.vstack([places, alignment[:, 1:] @ places]).T
    return calibration_summary(cards, name, group) | {"arrows": arrows.round(5).tolist()}
