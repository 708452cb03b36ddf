"""Raw files as CHARIS writes them: an empty primary HDU, then one image for each read."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..errors import InputError
from ..files.atomic import atomic_write
from ..files.cards import CardValue
from ..files.headers import card_images
from ..native import load_kernel

FITS_BLOCK_BYTES = 2880
UNSIGNED_ZERO = 32768

Layout = dict[str, CardValue]


def write_raw(path: Path, header: fits.Header, reads: Iterable[NDArray[np.uint16]], *, compressed: bool) -> None:
    """Write one read at a time, so that a long ramp needs no more memory than a short one."""
    if path.exists() and not _is_simulated(path):
        raise InputError(path, "is in the way, and was not simulated; simulate into another folder")
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        fits.PrimaryHDU(header=header).writeto(file)
        for read in reads:
            layout, data = (_rice_table if compressed else _plain_image)(read ^ np.uint16(UNSIGNED_ZERO))
            layout |= {"BSCALE": 1, "BZERO": UNSIGNED_ZERO}
            text = "".join(image for card in layout.items() for image in card_images(*card)).encode() + b"END"
            file.writelines([text, b" " * (-len(text) % FITS_BLOCK_BYTES), data, bytes(-len(data) % FITS_BLOCK_BYTES)])


def _image_layout(shape: tuple[int, ...]) -> Layout:
    return {"BITPIX": 16, "NAXIS": 2, "NAXIS1": shape[1], "NAXIS2": shape[0], "PCOUNT": 0, "GCOUNT": 1}


def _plain_image(stored: NDArray[np.uint16]) -> tuple[Layout, bytes]:
    return {"XTENSION": "IMAGE", **_image_layout(stored.shape)}, stored.astype(">u2").tobytes()


def _rice_table(stored: NDArray[np.uint16]) -> tuple[Layout, bytes]:
    """A tile for each row."""
    rows, columns = stored.shape
    heap, ends = np.empty(3 * stored.size + 4 * rows, np.uint8), np.empty(rows, np.int32)
    load_kernel("charisdrp.simulate._compression").encode_rows(np.ascontiguousarray(stored), heap, ends)
    lengths = np.diff(ends, prepend=0)
    layout: Layout = {
        "XTENSION": "BINTABLE",
        **_image_layout((rows, 8)),
        "BITPIX": 8,
        "PCOUNT": int(ends[-1]),
        "TFIELDS": 1,
        "TTYPE1": "COMPRESSED_DATA",
        "TFORM1": f"1PB({lengths.max()})",
        "ZIMAGE": True,
        "ZTENSION": "IMAGE",
        **{f"Z{keyword}": value for keyword, value in _image_layout(stored.shape).items()},
        "ZTILE1": columns,
        "ZTILE2": 1,
        "ZCMPTYPE": "RICE_1",
        "ZNAME1": "BLOCKSIZE",
        "ZVAL1": 32,
        "ZNAME2": "BYTEPIX",
        "ZVAL2": 2,
    }
    return layout, np.column_stack([lengths, ends - lengths]).astype(">i4").tobytes() + heap[: ends[-1]].tobytes()


def _is_simulated(path: Path) -> bool:
    with path.open("rb") as file:
        return b"SIMULATE=                    T" in file.read(FITS_BLOCK_BYTES)
