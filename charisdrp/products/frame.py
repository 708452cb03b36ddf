"""What the primary header says about a raw file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..files.cards import Cards
from ..files.headers import header_number, header_value

if TYPE_CHECKING:
    from astropy.io import fits

    from .instrument import Instrument, Mode

FrameKind = Literal["science", "flat", "dark"]
FrameType = Literal["science", "sky", "lamp"]
FITS_ENDING = re.compile(r"\.(fits?|fts)(\.(gz|fz))?$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """One exposure's file, described without reading its images. Correct a wrong header with `dataclasses.replace`."""

    path: Path
    instrument: Instrument
    header: fits.Header
    mode: Mode | None
    """None when the header does not say."""
    kind: FrameKind = "science"
    mjd: float | None = None
    """About when it was taken, for matching calibrations."""
    laser_wavelengths_nm: tuple[float, ...] = ()
    """Of a narrowband flat, where the header says."""
    frame_type: FrameType = "science"
    """What a frame of the kind `science` looked at: a target, blank sky or an internal lamp."""
    product: type | None = None
    """The class of the product in the file, such as `Cube`; None for a raw file. `header` is the raw one either way."""
    name_ending: str = ""
    """What a product added to the name of its exposure, such as `_cube`."""
    corrected_cards: Cards = field(default_factory=dict)
    """The cards of `header` that a correction set. Products carry them too."""

    @property
    def name(self) -> str:
        """The file's name without its FITS ending and `name_ending`: the start of its products' names."""
        return FITS_ENDING.sub("", self.path.name).removesuffix(self.name_ending)

    @property
    def target(self) -> str:
        """What the observer called the target, from the standard card `OBJECT`; empty if there is none."""
        return str(header_value(self.header, "OBJECT") or "")

    @property
    def exposure_seconds(self) -> float | None:
        """From the standard card `EXPTIME`; None if there is none."""
        return header_number(self.header, "EXPTIME")
