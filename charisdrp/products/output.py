"""Products that the engine writes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..files.cards import Cards
from ..files.fits_file import Extension, write_fits
from ..files.headers import header_text
from .frame import Frame
from .units import image_unit, without_unit


class Output(ABC):
    """A product with a file or folder of its own in the output folder."""

    @abstractmethod
    def file_name(self, stem: str) -> str:
        """Its name in the output folder; `stem` is the name of the (first) input without its FITS ending."""

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        """What `file_name` will most likely be, so that an existing product is refused before the work is done."""
        return None

    @abstractmethod
    def write(self, path: Path, provenance: str) -> None:
        """Write to `path`, a temporary name that the engine then moves into place, and keep `provenance` (JSON)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageFile(Output):
    """A side file `<name>_<suffix>.fits`: a header, then one HDU for each image."""

    suffix: str
    images: Mapping[str, NDArray[Any]]
    """By EXTNAME."""
    cards: Cards = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    """The BUNIT of each image, by EXTNAME.

    Without one, FLUX, RATE and RESIDUAL have that of the card BUNIT, or else `count`; IVAR and COVARIANCE have its
    powers, WAVELENGTH and SLICES `nm`, and any other image is a pure number.
    """

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}.fits"

    def write(self, path: Path, provenance: str) -> None:
        write_fits(path, header_text(without_unit(self.cards)), self._extensions(), provenance)

    def _extensions(self) -> list[Extension]:
        return [
            Extension(name, image, unit=image_unit(name, self.cards, self.units)) for name, image in self.images.items()
        ]
