"""Files of plain images, such as reference data and our own products, which need no astropy to be read."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .fits_file import naming_damage, open_fits
from .hdus import Hdu, open_regular, walk
from .light_header import AnyHeader, LightHeader
from .stored_images import UNSIGNED_ZERO

_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


class ImageHdu(NamedTuple):
    name: str
    header: AnyHeader
    data: NDArray[Any] | None
    """It may be big-endian, read-only and mapped from the file."""


@contextmanager
def open_image_hdus(path: Path) -> Iterator[list[ImageHdu]]:
    """As `open_fits`, which it leaves all files to that are not plain. A table has no data."""
    if plain := plain_hdus(path):
        with naming_damage(path):
            yield plain
    else:
        with open_fits(path) as hdus:
            yield [ImageHdu(hdu.name, hdu.header, hdu.data if hdu.is_image else None) for hdu in hdus]


def plain_hdus(path: Path) -> list[ImageHdu]:
    """Empty unless the file is whole and holds only images that are neither compressed nor scaled."""
    try:
        with open_regular(path) as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            return [_plain_hdu(hdu, content) for hdu in walk(path, file)]
    except (InputError, OSError, EOFError, ValueError, KeyError):
        return []


def _plain_hdu(hdu: Hdu, content: mmap.mmap) -> ImageHdu:
    usual = {"XTENSION": "IMAGE", "BSCALE": 1, "BLANK": None, "PCOUNT": 0, "GCOUNT": 1}
    if hdu.end_bytes > len(content) or any(hdu.values.get(key, value) != value for key, value in usual.items()):
        raise ValueError("it is no whole plain image")
    bits, zero = hdu.integer("BITPIX"), hdu.values.get("BZERO", 0)
    data = np.ndarray(hdu.axes(), _DTYPES[bits], content, hdu.offset_bytes) if hdu.axes() else None
    if data is not None and (bits, zero) == (16, UNSIGNED_ZERO):
        data = data.view(">u2") ^ np.uint16(UNSIGNED_ZERO)
    elif zero != 0:
        raise ValueError("it is scaled")
    name = hdu.values.get("EXTNAME", "" if hdu.header_offset_bytes else "PRIMARY")
    return ImageHdu(str(name).upper(), LightHeader(hdu.text), data)
