"""The spectral cube of one exposure."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.extraction.quality import spot_flags
from ..native.arrays import Float64, Floats
from .cube_file import CubeContents, read_cube, write_cube
from .output import Output
from .recognition import frame_type_cards
from .verdict import judged, keep_verdict_current

if TYPE_CHECKING:
    from .calibration import Calibration
    from .frame import Frame
    from .ramp import Ramp


@dataclass(frozen=True, kw_only=True, eq=False)
class Cube(CubeContents, Output):
    """Spectra on the lenslet grid. Arrays are (slices, rows, columns), finite, and 0 outside the field."""

    frame: Frame | None = None
    """The exposure, by which a recipe names the cube. None on one that no recipe or step gave."""

    def __post_init__(self) -> None:
        keep_verdict_current(self)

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
            cards=judged({**frame_type_cards(ramp.frame), **ramp.cards, **calibration.cards}),
            raw_header=ramp.frame.header,
            tag=ramp.tag,
            history=ramp.history,
            frame=ramp.frame,
        )

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Cube:
        """Load a cube written by charisdrp or by charis-dep."""
        return cls(**vars(read_cube(Path(path))))

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        return f"{frame.name}_{cls.suffix}.fits"

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}{self.tag}.fits"

    def write(self, path: Path, provenance: str) -> None:
        write_cube(self, path, provenance)
