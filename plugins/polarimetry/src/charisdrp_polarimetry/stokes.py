"""Stokes cubes, and their file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from charisdrp import Cards, Frame, ImageFile, InputError, Output

if TYPE_CHECKING:
    from astropy.io import fits

FORMAT_KEYWORD, FORMAT = "STOKEFMT", 1
FITTED = ("I", "I_VAR", "Q", "Q_VAR", "U", "U_VAR", "QU_COV")
WCS_PREFIXES = ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CD1_", "CD2_", "CD3_", "RADESYS", "EQUINOX")
WRITERS_KEYWORDS = ("WCSAXES", "LONGSTRN")
COLUMN_UNITS = {"WAVELENGTH": "nm", "MJD": "d", "PLATE": "deg", "PARANG": "deg"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stokes(Output):
    """The polarisation of one target, with the star on the central pixel, north up and east to the left.

    Attributes
    ----------
    fitted : mapping of str to (slices, rows, columns) arrays
        I, Q and U in the cubes' unit, their variances I_VAR, Q_VAR and U_VAR, and the covariance QU_COV.
        What was not measured is 0, with an infinite variance. `images` adds what follows from them.
    slices, frames : mapping of str to array
        The columns of the tables SLICES and FRAMES, which the README lists.
    cards : Cards
    frame : Frame or None
        The target's first frame, after which a recipe names the file.
    """

    fitted: Mapping[str, np.ndarray]
    slices: Mapping[str, np.ndarray]
    frames: Mapping[str, np.ndarray]
    cards: Cards
    frame: Frame | None = None

    def __repr__(self) -> str:
        return f"Stokes(shape={self.fitted['I'].shape}, cycles={self.frames['CYCLE'].max()})"

    def images(self) -> dict[str, np.ndarray]:
        """`fitted`, and QPHI, UPHI and the polarised intensity PI, each with its variance."""
        q, u, covariance = (self.fitted[name] for name in ("Q", "U", "QU_COV"))
        measured = np.isfinite(self.fitted["Q_VAR"])
        q_variance, u_variance = (np.where(measured, self.fitted[name], 0) for name in ("Q_VAR", "U_VAR"))
        azimuth, own_angle = 2 * np.angle(places_on_sky(q.shape)).astype(np.float32), np.arctan2(u, q)
        images = dict(self.fitted)
        for name, of_q, of_u in (
            ("QPHI", -np.cos(azimuth), -np.sin(azimuth)),
            ("UPHI", np.sin(azimuth), -np.cos(azimuth)),
            ("PI", np.cos(own_angle), np.sin(own_angle)),
        ):
            variance = of_q**2 * q_variance + of_u**2 * u_variance + 2 * of_q * of_u * covariance
            images |= {name: of_q * q + of_u * u, f"{name}_VAR": np.where(measured, variance, np.inf)}
        return images

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Self:
        """Load a file that the recipe `stokes` wrote."""
        from astropy.io import fits

        try:
            with Path(path).open("rb") as file, fits.open(file, memmap=False) as hdus:
                header = hdus[0].header
                if header[FORMAT_KEYWORD] != FORMAT:
                    raise InputError(Path(path), "is of a later format; upgrade charisdrp-polarimetry")
                slices, frames = (
                    {column: np.array(hdus[name].data[column].tolist()) for column in hdus[name].columns.names}
                    for name in ("SLICES", "FRAMES")
                )
                fitted = {name: hdus[name].data.astype(np.float32) for name in FITTED}
                cards = {card.keyword: (card.value, card.comment) for card in header.copy(strip=True).cards}
                cards = {keyword: card for keyword, card in cards.items() if keyword not in WRITERS_KEYWORDS}
                cards["BUNIT"] = (hdus["I"].header.get("BUNIT", ""), "")
        except (OSError, KeyError, TypeError, ValueError, Warning) as error:
            raise InputError(Path(path), f"does not hold whole Stokes cubes: {error}") from error
        return cls(fitted=fitted, slices=slices, frames=frames, cards=cards)

    def file_name(self, stem: str) -> str:
        return f"{stem}_stokes.fits"

    def write(self, path: str | PathLike[str], provenance: str | None = None, *, overwrite: bool = False) -> None:
        """Write the FITS file. An existing one is replaced only with `overwrite`; `provenance` is the engine's."""
        from astropy.io import fits
        from astropy.units import Unit

        images, unit = self.images(), Unit(self.cards.get("BUNIT", ("count",))[0])
        is_suspect = any(keyword.startswith("DOUBT ") for keyword in self.cards)
        cards: Cards = {
            FORMAT_KEYWORD: (FORMAT, "Version of the Stokes format"),
            **self.cards,
            "VERDICT": ("suspect" if is_suspect else "good", "good, or suspect for the DOUBT cards"),
        }
        units = {name: (unit**2 if name.endswith(("_VAR", "_COV")) else unit).to_string("fits") for name in images}
        ImageFile(suffix="stokes", images=images, cards=cards, units=units).write(path, provenance, overwrite=overwrite)
        with Path(path).expanduser().open("rb+") as file, fits.open(file, mode="update") as hdus:
            for name in images:
                hdus[name].header.update({key: card for key, card in cards.items() if key.startswith(WCS_PREFIXES)})
            hdus.append(_table("SLICES", self.slices))
            hdus.append(_table("FRAMES", self.frames))


def places_on_sky(shape: tuple[int, ...]) -> np.ndarray:
    """(rows, columns): north + i east of each pixel from the star, so that its argument is the position angle."""
    rows, columns = np.indices(shape[-2:])
    return rows - shape[-2] // 2 - 1j * (columns - shape[-1] // 2)


def _table(name: str, columns: Mapping[str, np.ndarray]) -> fits.BinTableHDU:
    from astropy.io import fits

    stored = {
        column: np.char.encode(values, "ascii", "backslashreplace") if values.dtype.kind == "U" else values
        for column, values in columns.items()
    }
    layout = np.dtype([(column, values.dtype) for column, values in stored.items()])
    table = fits.BinTableHDU(np.rec.fromarrays(list(stored.values()), layout), name=name)
    for column in columns.keys() & COLUMN_UNITS.keys():
        table.columns[column].unit = COLUMN_UNITS[column]
    return table
