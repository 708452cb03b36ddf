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
from .display import summary
from .frame import Frame
from .units import image_unit, without_unit
from .writable import Writable


class Output(ABC):
    """A product with a file or folder of its own in the output folder."""

    @abstractmethod
    def file_name(self, stem: str) -> str:
        """Its name in the output folder.

        Parameters
        ----------
        stem : str
            `Frame.name` of its exposure, or of the first input.
        """

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        """What `file_name` will most likely be, so that an existing product is refused before the work is done.

        Parameters
        ----------
        frame : Frame

        Returns
        -------
        str or None
            None if it cannot be foreseen.
        """
        return None

    @abstractmethod
    def write(self, path: Path, provenance: str) -> None:
        """Write the file or folder.

        Parameters
        ----------
        path : pathlib.Path
            A temporary name, which the engine then moves into place.
        provenance : str
            The JSON record of the run, to keep in the file.
        """


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImageFile(Writable, Output):
    """A side file ``<name>_<suffix>.fits``: a header, then one HDU for each image.

    Attributes
    ----------
    suffix : str
        The end of the file's name.
    images : mapping of str to ndarray
        By EXTNAME, of any shape.
    cards : Cards
        The primary header.
    units : mapping of str to str
        The BUNIT of each image, by EXTNAME. Without one, FLUX, RATE and RESIDUAL have that of the card BUNIT, or else
        ``count``; IVAR and COVARIANCE have its powers, WAVELENGTH and SLICES ``nm``, and any other is a pure number.
    provenance : str
        The JSON record of the run that made it, which `write` stores.
    """

    suffix: str
    images: Mapping[str, NDArray[Any]]
    cards: Cards = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}.fits"

    def __repr__(self) -> str:
        return summary(self, [self.suffix, " ".join(self.images)])

    def _store(self, path: Path, provenance: str) -> None:
        write_fits(path, header_text(without_unit(self.cards)), self._extensions(), provenance)

    def _extensions(self) -> list[Extension]:
        return [
            Extension(name, image, unit=image_unit(name, self.cards, self.units)) for name, image in self.images.items()
        ]
