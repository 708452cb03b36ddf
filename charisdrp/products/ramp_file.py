"""The file of a saved ramp."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..files.cards import Cards
from ..files.fits_file import Extension, open_fits, require_known_version
from ..files.headers import header_cards, header_text
from .header_field import HeaderField, held_header
from .output import ImageFile

RAMP_FORMAT = 1
FORMAT_CARDS: Cards = {"RAMPFMT": (RAMP_FORMAT, "Version of the ramp format")}
UNITS = {"READVAR": "count2", "PATTERNS": "count"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RampFile(ImageFile):
    """The images of a ramp, then its raw header."""

    raw_header: HeaderField = HeaderField()  # noqa: RUF009 - a descriptor

    def _extensions(self) -> list[Extension]:
        return [*super()._extensions(), Extension("RAWHEAD", None, header_text(held_header(self)))]


def read_ramp_file(path: Path) -> tuple[dict[str, NDArray[Any]], Cards]:
    """The images by EXTNAME, and the cards."""
    with open_fits(path) as hdus:
        require_known_version(path, hdus[0].header, "RAMPFMT", RAMP_FORMAT)
        images = {hdu.name: np.array(hdu.data, hdu.data.dtype.newbyteorder("=")) for hdu in hdus if hdu.size}
        return images, header_cards(hdus[0].header)
