"""The file of a cube. Its first four HDUs are those of charis-dep, which pyKLIP and CHARIS DPP read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from ..errors import CharisdrpError, InputError
from ..files.cards import Cards, card_text
from ..files.fits_file import Extension, open_fits, require_known_version, write_fits
from ..files.headers import header_cards, header_text
from ..files.light_header import AnyHeader, LightHeader
from ..native.arrays import Float32, Float64, UInt8
from .header_field import HeaderField, held_header
from .recognition import LABEL_KEYWORDS, label_cards, read_labels
from .spectral_axis import SPECTRAL_KEYWORDS, spectral_cards, wavelengths_from_cards
from .units import COUNT, image_unit, without_unit
from .writable import Writable

CUBE_FORMAT = 1
OWN_HDUS = ("PRIMARY", "FLUX", "IVAR", "RAWHEAD", "QUALITY", "COVARIANCE", "SLICES", "PROVENANCE")
FILE_KEYWORDS = ("DATE", "VERSION", "CUBEFMT", "COMMENT", *LABEL_KEYWORDS, *SPECTRAL_KEYWORDS)
"""Written from the cube's fields, never from its cards."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CubeContents(Writable):
    """The fields of a `Cube`, which its file holds."""

    flux: Float32
    ivar: Float32
    flags: UInt8
    wavelengths_nm: Float64
    cards: Cards
    raw_header: HeaderField = HeaderField()  # noqa: RUF009 - a descriptor
    covariance: Float32 | None = None
    extensions: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    extension_units: Mapping[str, str] = field(default_factory=dict)
    suffix: str = "cube"
    tag: str = ""
    history: tuple[str, ...] = ()

    def _store(self, path: Path, provenance: str) -> None:
        write_cube(self, path, provenance)


def is_cube_file(path: Path, header: AnyHeader) -> bool:
    return "CUBEFMT" in header or ("FIRSTRD" in header and "NLAM" in header)  # the second is charis-dep's


def write_cube(cube: CubeContents, path: Path, provenance: str) -> None:
    if taken := [name for name in cube.extensions if name.upper() in OWN_HDUS]:
        raise CharisdrpError(f"a cube cannot have an extension {taken[0]}: its file uses that name itself")
    cards = file_cards(cube)
    header = header_text(without_unit(cards))
    images = {
        "QUALITY": cube.flags.astype(np.uint8, copy=False),
        "COVARIANCE": cube.covariance,
        "SLICES": None if "CTYPE3" in cards else cube.wavelengths_nm,
        **cube.extensions,
    }
    extensions = [
        Extension("FLUX", cube.flux.astype(np.float32, copy=False), header),
        Extension("IVAR", cube.ivar.astype(np.float32, copy=False), header),
        Extension("RAWHEAD", None, header_text(held_header(cube))),
        *(Extension(name, image) for name, image in images.items() if image is not None),
    ]
    with_units = [each._replace(unit=image_unit(each.name, cards, cube.extension_units)) for each in extensions]
    write_fits(path, header, with_units, provenance)


def read_cube(path: Path) -> CubeContents:
    with open_fits(path) as hdus:
        require_known_version(path, hdus[0].header, "CUBEFMT", CUBE_FORMAT)
        if len(hdus) < 3 or not all(hdu.is_image and len(hdu.shape) == 3 for hdu in hdus[1:3]):
            raise InputError(path, "is not a cube: HDUs 1 and 2 must hold flux and inverse variance by wavelength")
        # HDU 1 can have more cards than HDU 0: pyKLIP records its satellite spots there.
        cards = header_cards(hdus[0].header)
        cards = {**cards, **header_cards(hdus[1].header, set(hdus[1].header) - set(cards))}
        flux, ivar = (np.array(hdu.data, np.float32) for hdu in hdus[1:3])
        raw_header = LightHeader(header_text(hdus[3].header) if len(hdus) > 3 else "")
        images = {hdu.name: _native(hdu.data) for hdu in hdus[4:] if hdu.is_image and hdu.name and hdu.shape}
        units = {hdu.name: str(hdu.header["BUNIT"]) for hdu in hdus[4:] if "BUNIT" in hdu.header}

    flags = images.get("QUALITY", np.zeros(flux.shape, np.uint8))
    if not flux.shape == ivar.shape == flags.shape:
        raise InputError(path, "has flux, inverse variance and quality of different shapes")
    wavelengths_nm = images.get("SLICES", wavelengths_from_cards(cards, len(flux)))
    if wavelengths_nm is None:
        raise InputError(path, "gives no wavelengths: it lacks LAM_MIN or DLOGLAM")
    unusable = ~(np.isfinite(flux) & np.isfinite(ivar) & (ivar >= 0))  # as charis-dep can write
    flux[unusable] = ivar[unusable] = 0
    suffix, tag, history = read_labels(cards)
    return CubeContents(
        flux=flux,
        ivar=ivar,
        flags=flags,
        wavelengths_nm=wavelengths_nm,
        cards=_without_file_cards(without_unit(cards) if card_text(cards, "BUNIT") == COUNT else cards),
        raw_header=raw_header,
        covariance=images.get("COVARIANCE"),
        extensions={name: image for name, image in images.items() if name not in OWN_HDUS},
        extension_units={name: unit for name, unit in units.items() if name not in OWN_HDUS},
        suffix=suffix or "cube",
        tag=tag,
        history=history,
        provenance=images["PROVENANCE"].tobytes().decode(errors="replace") if "PROVENANCE" in images else "{}",
    )


def file_cards(cube: CubeContents) -> Cards:
    return {
        "DATE": (f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "When this file was written (UTC)"),
        "VERSION": (__version__, "Version of charisdrp"),
        "CUBEFMT": (CUBE_FORMAT, "Version of the cube format"),
        **label_cards(cube.suffix, cube.tag, cube.history),
        **_without_file_cards(cube.cards),
        **spectral_cards(cube.wavelengths_nm, beside_cd_matrix="CD1_1" in cube.cards, alternate="CD1_1A" in cube.cards),
        # pyKLIP fails to record the spots that it fits unless it finds a COMMENT card.
        "COMMENT": ("HDU 1 is the flux, HDU 2 its inverse variance, HDU 3 the raw header.", ""),
    }


def _without_file_cards(cards: Cards) -> Cards:
    return {keyword: card for keyword, card in cards.items() if keyword not in FILE_KEYWORDS}


def _native(image: NDArray[Any]) -> NDArray[Any]:
    return np.array(image, image.dtype.newbyteorder("="))
