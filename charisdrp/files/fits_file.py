"""Opens and writes the FITS files of products."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import CharisdrpError, InputError
from .cards import CardValue
from .header_parsing import BLOCK_BYTES
from .headers import card_images, header_value
from .light_header import AnyHeader

if TYPE_CHECKING:
    from astropy.io import fits

PURE_NUMBER = ""
"""The BUNIT of an image without a unit."""


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """The HDUs of a file, memory-mapped. Whatever is missing or unreadable inside the block is an `InputError`."""
    from astropy.io import fits

    # Opened here, since astropy would download a name that looks like an address.
    with naming_damage(path, fits.VerifyError), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "File may have been truncated|Error validating header")
        with fits.open(file, lazy_load_hdus=False) as hdus:
            yield hdus


@contextmanager
def naming_damage(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Turn what goes wrong with a product's contents, and any of `faults`, into an `InputError`."""
    damage: tuple[type[Exception], ...] = (ValueError, TypeError, LookupError, zlib.error, *faults)
    try:
        yield
    except OSError as error:
        raise InputError(path, error.strerror or "is not a readable FITS file") from error
    except (Warning, EOFError) as error:
        raise InputError(path, "is cut off") from error
    except damage as error:
        raise InputError(path, f"is damaged: {error}") from error


class Extension(NamedTuple):
    """An image HDU."""

    name: str
    image: NDArray[Any] | None
    header: str = ""
    """From `header_text`."""
    unit: str = PURE_NUMBER


def write_fits(path: Path, primary_header: str, extensions: Iterable[Extension], provenance: str) -> None:
    """Write a primary HDU without data, the extensions, and PROVENANCE.

    Astropy would parse and check each card of each HDU again, which for a cube takes longer than all the rest.
    """
    with path.open("wb") as file:
        _write_hdu(file, {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}, primary_header, None)
        for name, image, header, unit in [*extensions, Extension("PROVENANCE", text_image(provenance), unit="byte")]:
            stored, scaling = _storable(np.empty(0, np.uint8) if image is None else image)
            axes = () if image is None else stored.shape[::-1]
            layout: dict[str, CardValue] = {
                "XTENSION": "IMAGE",
                "BITPIX": (-8 if stored.dtype.kind == "f" else 8) * stored.itemsize,
                "NAXIS": len(axes),
                **{f"NAXIS{axis}": length for axis, length in enumerate(axes, 1)},
                "PCOUNT": 0,
                "GCOUNT": 1,
                **scaling,
                "EXTNAME": name.upper(),
                **({} if image is None else {"BUNIT": unit}),
            }
            _write_hdu(file, layout, header, stored)


def text_image(text: str) -> NDArray[np.uint8]:
    """Text as the bytes of an image, which no length or character can break."""
    return np.frombuffer(text.encode(), np.uint8)


def require_known_version(path: Path, header: AnyHeader, keyword: str, newest: int) -> None:
    """Refuse a file of a later format. One without the card passes."""
    version = header_value(header, keyword)
    if version is not None and version not in range(1, newest + 1):
        raise InputError(
            path, f"has the format version {version}, but this charisdrp reads up to {newest}; upgrade charisdrp"
        )


def _storable(image: NDArray[Any]) -> tuple[NDArray[Any], dict[str, int]]:
    """The image in a big-endian type that FITS has, and the cards that restore it."""
    kind, size = image.dtype.kind, image.itemsize
    if kind not in "biuf":
        raise CharisdrpError(f"an image of the type {image.dtype} cannot be stored in FITS")
    if kind == "u" and size > 1:
        zero = 1 << (8 * size - 1)
        return np.ascontiguousarray(image ^ zero, f">u{size}"), {"BSCALE": 1, "BZERO": zero}
    stored = {"i": f">i{max(size, 2)}", "f": ">f8" if size > 4 else ">f4"}.get(kind, "u1")
    return np.ascontiguousarray(image, stored), {}


def _write_hdu(file: BinaryIO, layout: Mapping[str, CardValue], header: str, stored: NDArray[Any] | None) -> None:
    text = "".join(image for card in layout.items() for image in card_images(*card)) + header + "END"
    file.write(text.encode() + b" " * (-len(text) % BLOCK_BYTES))
    if stored is not None:
        file.write(stored.data)
        file.write(bytes(-stored.nbytes % BLOCK_BYTES))
