"""Writes newly measured reference data, in the folder layout that `Reference` reads."""

import filecmp
import io
import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...algorithms.optics.psflets import Psflets
from ...algorithms.optics.solution import WavelengthSolution
from ...files.fits_file import PURE_NUMBER
from ..frame import Frame
from ..output import Output
from ..reference import PSFLET_FILE

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class ReferenceFolder(Output):
    """An instrument's folder. What the output folder has of it already stays, unless it was measured anew.

    Paths are below the instrument's folder.
    """

    instrument_name: str
    measured: Mapping[Path, bytes | NDArray[Any]]
    """Arrays become FITS images."""
    borrowed: Mapping[Path, Path] = field(default_factory=dict)
    """Files, or whole folders, to copy where the output folder lacks them."""
    provenance_path: Path

    def file_name(self, stem: str) -> str:
        return self.instrument_name

    @classmethod
    def usual_name(cls, frame: Frame) -> str:
        return frame.instrument.name

    def write(self, path: Path, provenance: str) -> None:
        from astropy.io import fits

        path.mkdir()
        # The engine puts `path` in the place of the whole existing folder, which lies beside it.
        existing = path.with_name(self.instrument_name)
        if existing.is_dir():
            _copy(existing, path)
        for name, source in self.borrowed.items():
            if not (path / name).exists():
                _copy(source, path / name)
            elif source.is_file() and not filecmp.cmp(source, path / name, shallow=False):
                log.warning("%s was kept, though it differs from %s", existing / name, source)
        for folder in {name.parent for name in self.measured if PSFLET_FILE.fullmatch(name.name)}:
            # Those of other wavelengths would be read with the new ones.
            for old in (path / folder).glob("hires_psflets_lam*.fits"):
                old.unlink()
        for name, content in {**self.measured, self.provenance_path: provenance.encode()}.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            with (path / name).open("wb") as file:
                if isinstance(content, bytes):
                    file.write(content)
                else:
                    fits.PrimaryHDU(content, fits.Header({"BUNIT": PURE_NUMBER})).writeto(file)


def optics_files(solution: WavelengthSolution, psflets: Psflets) -> dict[str, bytes | NDArray[Any]]:
    """The files of a mode's folder that hold these, by name."""
    table = io.BytesIO()
    np.savetxt(table, np.column_stack([solution.wavelengths_nm, solution.coefficients.reshape(-1, 20)]), fmt="%.12g")
    names = (f"hires_psflets_lam{wavelength_nm:04.10g}.fits" for wavelength_nm in psflets.wavelengths_nm)
    return {"lamsol.dat": table.getvalue(), **dict(zip(names, psflets.images, strict=True))}


def _copy(source: Path, target: Path) -> None:
    """Copy contents alone: not links, which a write would follow, nor the permissions of a read-only source."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for child in source.iterdir():
            _copy(child, target / child.name)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
