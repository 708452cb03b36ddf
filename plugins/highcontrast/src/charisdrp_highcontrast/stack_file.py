"""The file of a stack. It is written and read piece by piece, since a night's cubes do not fit in memory."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from charisdrp import Cards, Cube, Frame, ImageFile, InputError, Output

from .cubes import Images, Values

if TYPE_CHECKING:
    from astropy.io import fits

FORMAT_KEYWORD, FORMAT = "STACKFMT", 1
BLOCK_BYTES = 2880
UNITS = {"ANGLE": "deg", "MJD": "d", "EXPTIME": "s", "STAR_PEAK": "count", "STAR_PEAK_ERR": "count"}

Table: TypeAlias = Mapping[str, Sequence[Any]]
"""Columns by name."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StackFile(Output):
    """A stack on its way to the disk: the `indices` of `cubes`, in that order."""

    cubes: Sequence[Cube]
    indices: Sequence[int]
    psf: Images
    frames: Table
    left_out: Table
    cards: Cards

    def file_name(self, stem: str) -> str:
        first = self.cubes[0].frame
        return f"{first.name if first else stem}_stack.fits"

    def write(self, path: Path, provenance: str) -> None:
        from astropy.io import fits

        lead = self.cubes[self.indices[0]]
        slices, rows, columns = lead.flux.shape
        primary, small_images = self._small_parts(lead, path, provenance)
        image_bytes = 4 * rows * columns
        data_bytes = slices * len(self.indices) * image_bytes
        unit, ivar_unit = ("", "") if self.cards["CONTRAST"][0] else ("count", "count-2")
        with path.open("wb") as file:
            file.write(primary)
            starts = []
            for name, its_unit in (("FLUX", unit), ("IVAR", ivar_unit)):
                header = fits.ImageHDU(np.zeros((1, 1, 1, 1), np.float32), name=name).header
                header.update(NAXIS1=columns, NAXIS2=rows, NAXIS3=len(self.indices), NAXIS4=slices, BUNIT=its_unit)
                header["COMMENT"] = "In NumPy's order the axes are slice, frame, y, x."
                file.write(header.tostring().encode())
                starts.append(file.tell())
                file.seek(data_bytes + -data_bytes % BLOCK_BYTES, io.SEEK_CUR)
            file.write(_table_bytes("FRAMES", self.frames) + _table_bytes("LEFT_OUT", self.left_out) + small_images)
            for place, index in enumerate(self.indices):
                cube = self.cubes[index]
                for start, images in zip(starts, (cube.flux, cube.ivar), strict=True):
                    for slice_index, image in enumerate(images):
                        file.seek(start + (slice_index * len(self.indices) + place) * image_bytes)
                        file.write(image.astype(">f4").data)

    def _small_parts(self, lead: Cube, path: Path, provenance: str) -> tuple[bytes, bytes]:
        """The primary header, and the HDUs after the large ones, as charisdrp writes any file of images."""
        from astropy.io import fits

        star = {name: image for name, image in lead.extensions.items() if name == "STAR_MJY"}
        ImageFile(
            suffix="stack",
            images={"PSF": self.psf, "WAVELENGTH": lead.wavelengths_nm, **star},
            units={"STAR_MJY": "mJy"},
            cards={FORMAT_KEYWORD: (FORMAT, "Version of the stack format"), **self.cards},
        ).write(path, provenance)
        content = io.BytesIO(path.read_bytes())
        fits.Header.fromfile(content)
        return content.getvalue()[: content.tell()], content.read()


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """A stack on the disk."""

    path: Path
    header: fits.Header
    psf: Images
    wavelengths_nm: Values
    frames: Mapping[str, Any]
    """The columns of FRAMES."""

    @classmethod
    def open(cls, path: Path) -> Stack:
        with _opened(path) as hdus:
            if hdus[0].header[FORMAT_KEYWORD] != FORMAT:
                raise InputError(path, "is a stack of a later format; upgrade charisdrp-highcontrast")
            table = hdus["FRAMES"].data
            return cls(
                path=path,
                header=hdus[0].header,
                psf=hdus["PSF"].data.astype(np.float32),
                wavelengths_nm=hdus["WAVELENGTH"].data.astype(float),
                frames={name: np.array(table[name].tolist()) for name in table.names},
            )

    @classmethod
    def read(cls, frame: Frame) -> Stack:
        return cls.open(frame.path)

    def slices(self) -> Iterator[tuple[Images, Images]]:
        """The flux and the inverse variance of each, as (frames, rows, columns)."""
        with _opened(self.path) as hdus:
            for index in range(len(self.wavelengths_nm)):
                yield hdus["FLUX"].section[index].astype(np.float32), hdus["IVAR"].section[index].astype(np.float32)


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    from astropy.io import fits

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("error", "File may have been truncated")
            with fits.open(file, memmap=False) as hdus:
                yield hdus
    except (OSError, KeyError, ValueError, TypeError, Warning) as error:
        raise InputError(path, f"is not a whole stack: {error}") from error


def _table_bytes(name: str, table: Table) -> bytes:
    from astropy.io import fits

    columns = []
    for key, values in table.items():
        if all(isinstance(value, str) for value in values):
            texts = [value.encode("unicode_escape") for value in values]
            columns.append(fits.Column(key, f"{max([1, *map(len, texts)])}A", array=np.array(texts, "S")))
        else:
            columns.append(fits.Column(key, "D", unit=UNITS.get(key), array=np.array(values, float)))
    content = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU.from_columns(columns, name=name)]).writeto(content)
    return content.getvalue()[BLOCK_BYTES:]
