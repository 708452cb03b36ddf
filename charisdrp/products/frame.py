"""What the primary header says about a raw file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..files.cards import Cards
from ..files.headers import header_number, header_value
from .display import summary
from .header_field import HeaderField, held_header

if TYPE_CHECKING:
    from .instrument import Instrument, Mode

FrameKind = Literal["science", "flat", "dark"]
FrameType = Literal["science", "sky", "lamp"]
FITS_ENDING = re.compile(r"\.(fits?|fts)(\.(gz|fz))?$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frame:
    """One exposure's file, described without reading its images.

    `describe` gives one. To correct a wrong header, change it with `dataclasses.replace` and give it to `run`.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    instrument : Instrument
        The one that took it.
    header : astropy.io.fits.Header
        The raw primary header, also where the file is a product.
    mode : Mode or None
        None when the header does not say.
    kind : {"science", "flat", "dark"}
        What is done with it: a `science` frame gets a cube, and the other two go into a calibration.
    mjd : float or None
        About when it was taken (UTC), for matching calibrations.
    laser_wavelengths_nm : tuple of float
        Of a narrowband flat, where the header says.
    frame_type : {"science", "sky", "lamp"}
        What a frame of the kind `science` looked at: a target, blank sky or an internal lamp.
    product : type or None
        The class of the product in the file, such as `Cube`; None for a raw file.
    name_ending : str
        What a product added to the name of its exposure, such as ``_cube``.
    corrected_cards : Cards
        The cards of `header` that a correction set. Products carry them too.
    """

    path: Path
    instrument: Instrument
    header: HeaderField = HeaderField()  # noqa: RUF009 - a descriptor
    mode: Mode | None
    kind: FrameKind = "science"
    mjd: float | None = None
    laser_wavelengths_nm: tuple[float, ...] = ()
    frame_type: FrameType = "science"
    product: type | None = None
    name_ending: str = ""
    corrected_cards: Cards = field(default_factory=dict)

    def __repr__(self) -> str:
        setup = f"{self.instrument.name} {self.mode.name if self.mode else 'in an unknown mode'}"
        return summary(
            self, [self.path.name, setup, self.frame_type if self.kind == "science" else self.kind, self.target]
        )

    @property
    def name(self) -> str:
        """The file's name without its FITS ending and `name_ending`: the start of its products' names."""
        return FITS_ENDING.sub("", self.path.name).removesuffix(self.name_ending)

    @property
    def target(self) -> str:
        """What the observer called the target, from the standard card `OBJECT`; empty if there is none."""
        return str(header_value(held_header(self), "OBJECT") or "")

    @property
    def exposure_seconds(self) -> float | None:
        """From the standard card `EXPTIME`; None if there is none."""
        return header_number(held_header(self), "EXPTIME")
