"""Products that the engine writes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .cards import Cards
from .frame import Frame
from .headers import make_header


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


def provenance_hdu(provenance: str) -> fits.ImageHDU:
    """JSON text as bytes, which no length or character can break."""
    return fits.ImageHDU(np.frombuffer(provenance.encode(), np.uint8), name="PROVENANCE")


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageFile(Output):
    """A side file `<name>_<suffix>.fits`: a header, then one HDU for each image."""

    suffix: str
    images: Mapping[str, NDArray[Any]]
    """By EXTNAME."""
    cards: Cards = field(default_factory=dict)

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}.fits"

    def write(self, path: Path, provenance: str) -> None:
        images = [fits.ImageHDU(image, name=name) for name, image in self.images.items()]
        with path.open("wb") as file:
            fits.HDUList(
                [fits.PrimaryHDU(header=make_header(self.cards)), *images, provenance_hdu(provenance)]
            ).writeto(file)
