"""Tile-compressed images (FITS Standard 4.0, section 10). Each function raises ValueError for damage that it finds."""

import io
import math
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..native import load_kernel
from .hdus import Hdu
from .header_parsing import BLOCK_BYTES
from .light_header import LightHeader

_ITEM_BYTES = {"B": 1, "I": 2, "J": 4, "K": 8, "E": 4, "D": 8, "L": 1, "A": 1, "P": 8, "Q": 16}
_COLUMN_FORMAT = re.compile(r"(\d*)([BIJKEDLA]|[PQ]([BIJKED]))(?:\(\d*\))?")
_RICE_FAULTS = {1: "ends before its last pixel", 2: "goes on after its last pixel", 3: "holds an impossible code"}
_MAX_RICE_BYTES_PER_PIXEL = 4
"""Twice what an encoder needs that stores noise verbatim, as all do."""


class DamagedTileError(ValueError):
    """A tile of the image at `position`, among those decoded together, cannot be believed."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def table_bytes(hdu: Hdu) -> int:
    """The size of the table that says where in the heap after it each tile lies."""
    if (hdu.integer("BITPIX"), hdu.integer("NAXIS"), hdu.integer("GCOUNT", 1)) != (8, 2, 1):
        raise ValueError("it is not a binary table")
    return math.prod(hdu.axes())


def tile_spans(hdu: Hdu, table: bytes) -> NDArray[np.int64]:
    """(tiles, 2): the start and stop of each tile, in bytes from the table's start. None strays or overlaps."""
    tiles, row_bytes = hdu.axes()
    if tiles != (needed := _tile_count(hdu)):
        raise ValueError(f"it has {tiles} tiles where its size calls for {needed}")
    heap = hdu.integer("THEAP", len(table))
    if not len(table) <= heap <= hdu.size_bytes:
        raise ValueError(f"THEAP is {heap}")
    rows = np.frombuffer(table, np.uint8).reshape(tiles, row_bytes)
    starts = stops = np.zeros(tiles, np.int64)
    for name, (place, code) in _columns(hdu).items():
        if code[0] not in "PQ" or name == "NULL_PIXEL_MASK":
            continue
        descriptors = rows[:, place].view(">u4" if code[0] == "P" else ">u8").T.astype(np.uint64, order="C")
        counts, offsets = np.minimum(descriptors, hdu.size_bytes + 1).view(np.int64)
        # A tile that the codec cannot take is kept in a second column instead.
        here = (counts > 0) & (stops == 0)
        starts = np.where(here, heap + offsets, starts)
        stops = np.where(here, starts + counts * _ITEM_BYTES[code[1]], stops)
    _refuse(stops > hdu.size_bytes, "lies outside the heap")
    _refuse(stops == 0, "is empty")
    order = np.argsort(starts, kind="stable")
    if (overlaps := np.flatnonzero(starts[order[1:]] < stops[order[:-1]])).size:
        raise ValueError(f"tiles {order[overlaps[0]] + 1} and {order[overlaps[0] + 1] + 1} overlap")
    return np.stack([starts, stops], axis=1)


def has_rice_rows(hdu: Hdu, spans: NDArray[np.int64]) -> bool:
    """Whether `decode_rice_rows` takes it: 16-bit integers, Rice-coded in blocks of 32, with each row a tile."""
    values, columns = hdu.values, hdu.image_axes[-1]
    options = {str(values.get(f"ZNAME{number}")).upper(): values.get(f"ZVAL{number}") for number in range(1, 5)}
    return (
        values.get("ZCMPTYPE") in ("RICE_1", "RICE_ONE")
        and (values.get("ZBITPIX"), options.get("BYTEPIX"), options.get("BLOCKSIZE", 32)) == (16, 2, 32)
        and len(spans) == math.prod(hdu.image_axes[:-1])
        and hdu.integer("ZTILE1", columns) >= columns
        and list(_columns(hdu)) == ["COMPRESSED_DATA"]
        and not values.keys() & {"ZSCALE", "ZZERO", "ZBLANK"}
        and np.diff(spans).max() <= _MAX_RICE_BYTES_PER_PIXEL * (columns + 1)
    )


def decode_rice_rows(descriptor: int, spans: NDArray[np.int64], out: NDArray[Any], first_row: int) -> None:
    """Fill `out` (images, rows, columns; big-endian int16) from the bytes of a file at `spans` (images, rows, 2).

    Other threads run meanwhile. `first_row` serves the message of a `DamagedTileError`.
    """
    if not out.size:
        return
    lengths = spans[..., 1] - spans[..., 0]
    if spans.shape != (*out.shape[:2], 2) or out.dtype != ">i2" or out.strides[2] != 2 or lengths.min() < 0:
        raise TypeError("the tiles do not go with the array to fill")
    damage = _kernel().decode_rows(descriptor, spans.reshape(-1, 2), out.view(np.uint8), lengths.max())
    if damage:
        position, row = divmod(damage[0], out.shape[1])
        raise DamagedTileError(position, f"tile {first_row + row + 1} {_RICE_FAULTS[damage[1]]}")


def decompress(hdu: Hdu, data: bytes) -> NDArray[Any]:
    """The whole image in any codec and tiling, scaled, through astropy."""
    from astropy.io import fits

    headers = fits.PrimaryHDU().header.tostring() + LightHeader(hdu.text).full().tostring()
    alone = io.BytesIO(headers.encode() + data + bytes(-len(data) % BLOCK_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(alone) as hdus:
            return hdus[1].data.reshape(hdu.image_axes)
    except Exception as error:  # the codecs raise types of their own
        raise ValueError(f"it cannot be decompressed: {error}") from error


def stated_datasum(hdu: Hdu) -> int | None:
    """The value of DATASUM; None where the card is missing or blank."""
    text = str(hdu.values.get("DATASUM")).strip()
    return int(text) if text.isdigit() and int(text) else None


def matches_datasum(descriptor: int, offset_bytes: int, size_bytes: int, datasum: int) -> bool:
    """Whether those bytes of a file have that ones' complement sum (FITS Standard 4.0, section 4.4.2.7)."""
    return (_kernel().sum_words(descriptor, offset_bytes, size_bytes) - datasum) % (2**32 - 1) == 0


def _kernel() -> Any:
    return load_kernel("charisdrp.files._tiles")


def _tile_count(hdu: Hdu) -> int:
    count = 1
    for axis, length in enumerate(reversed(hdu.image_axes), 1):
        if not (side := hdu.integer(f"ZTILE{axis}", length if axis == 1 else 1)):
            raise ValueError(f"ZTILE{axis} is 0")
        count *= -(-length // side)
    return count


def _columns(hdu: Hdu) -> dict[str, tuple[slice, str]]:
    """Each column's bytes in a row of the table, and its type code."""
    columns, start = {}, 0
    for number in range(1, hdu.integer("TFIELDS") + 1):
        stated = hdu.values.get(f"TFORM{number}")
        form = _COLUMN_FORMAT.fullmatch(str(stated).strip().upper())
        if not form or (form[3] and form[1] not in ("", "1")):
            raise ValueError(f"TFORM{number} is {stated!r}")
        stop = start + int(form[1] or 1) * _ITEM_BYTES[form[2][0]]
        columns[str(hdu.values.get(f"TTYPE{number}")).upper()] = (slice(start, stop), form[2])
        start = stop
    if start != hdu.integer("NAXIS1"):
        raise ValueError("its columns do not add up to NAXIS1")
    return columns


def _refuse(damaged: NDArray[np.bool_], cause: str) -> None:
    if damaged.any():
        raise ValueError(f"tile {damaged.argmax() + 1} {cause}")
