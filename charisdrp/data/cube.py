"""The spectral cube of one exposure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Floats, UInt8
from ..extraction.quality import spot_flags
from .cards import Cards
from .output import Output

if TYPE_CHECKING:
    from astropy.io import fits

    from .calibration import Calibration
    from .frame import Frame
    from .ramp import Ramp


@dataclass(frozen=True, kw_only=True, eq=False)
class Cube(Output):
    """Spectra on the lenslet grid. Arrays are (slices, rows, columns), finite, and 0 outside the field."""

    flux: Float32
    ivar: Float32
    flags: UInt8
    """Bits of `Flag`."""
    wavelengths_nm: Float64
    """Of each slice."""
    cards: Cards
    raw_header: fits.Header
    covariance: Float32 | None = None
    """(rows, columns, slices, slices): each lenslet's spectral covariance, where it was asked for."""
    extensions: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further images to store, by EXTNAME."""
    suffix: str = "cube"
    """The file is `<name>_<suffix><tag>.fits`."""
    tag: str = ""

    @classmethod
    def from_spectra(
        cls, ramp: Ramp, calibration: Calibration, wavelengths_nm: Float64, flux: Floats, ivar: Floats
    ) -> Cube:
        """A cube from (lenslets, slices) arrays in the order of `calibration.lenslets`, with its cards and flags.

        Extractors leave the lenslet flat in; the step `divide_lenslet_flat` takes it out.
        """
        flags = spot_flags(ramp.flags, *calibration.positions(wavelengths_nm))
        return cls(
            flux=calibration.to_grid(flux.astype(np.float32)),
            ivar=calibration.to_grid(ivar.astype(np.float32)),
            flags=calibration.to_grid(flags),
            wavelengths_nm=wavelengths_nm,
            cards={**ramp.cards, **calibration.cards},
            raw_header=ramp.frame.header,
            tag=ramp.tag,
        )

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Cube:
        """Load a cube written by charisdrp or by charis-dep."""
        from .cube_file import read_cube

        return read_cube(Path(path))

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        return f"{frame.name}_{cls.suffix}.fits"

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}{self.tag}.fits"

    def write(self, path: Path, provenance: str) -> None:
        from .cube_file import write_cube

        write_cube(self, path, provenance)
