"""The star's flux density, which turns contrast into mJy."""

import re
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, model_validator

from charisdrp import Cards, CharisdrpError, Cube, InputError, Primitive

from .cubes import Values, log, name_of, text

Band: TypeAlias = Literal["J", "H", "Ks"]

ZERO_POINTS_JY = {"J": 1594.0, "H": 1024.0, "Ks": 666.7}
"""Of 2MASS: Cohen, Wheaton and Megeath 2003, AJ 126, 1090."""
SECOND_RADIATION_CONSTANT_NM_K = 1.438777e7
NM_PER_UNIT = {"a": 0.1, "angstrom": 0.1, "nm": 1.0, "um": 1000.0, "micron": 1000.0}
SAMPLES_PER_SLICE = 64


def star_flux_density_mjy(
    wavelengths_nm: ArrayLike,
    magnitude: float,
    *,
    band: Band = "H",
    temperature_k: float | None = None,
    spectrum: str | PathLike[str] | None = None,
    resolution: float = 30.0,
) -> Values:
    """A star's flux density in slices at these wavelengths, from its 2MASS magnitude.

    Parameters
    ----------
    wavelengths_nm : (slices,) array_like
    magnitude : float
    band : {"J", "H", "Ks"}
        Of the magnitude.
    temperature_k : float, optional
        That of a black body, or which columns of `spectrum` to take.
    spectrum : path, optional
        A text table of wavelength and flux per unit wavelength, in any unit. Several columns of flux are named for
        their temperatures, as ``T7250``. The first column's name may end in its unit: ``_A``, ``_nm`` or ``_um``.
    resolution : float
        A slice is the mean over 1 / `resolution` in ln(wavelength).

    Returns
    -------
    (slices,) array
        In mJy.
    """
    from speclite.filters import load_filter

    response = load_filter(f"twomass-{band}")
    in_filter_nm = np.linspace(response.wavelength[0], response.wavelength[-1], 2000) / 10
    steps = (np.arange(SAMPLES_PER_SLICE) + 0.5) / SAMPLES_PER_SLICE - 0.5
    in_slices_nm = np.outer(np.asarray(wavelengths_nm, float), np.exp(steps / resolution))
    wanted_nm = np.concatenate([in_filter_nm, in_slices_nm.ravel()])
    # Photons per unit of ln(wavelength) are in proportion to the flux density.
    weights = np.concatenate([response(10 * in_filter_nm) / in_filter_nm, np.zeros(in_slices_nm.size)])
    if spectrum is not None:
        needed_nm = np.concatenate([wanted_nm[weights > 1e-3 * weights.max()], in_slices_nm.ravel()])
        density = np.interp(wanted_nm, *_read_spectrum(Path(spectrum), temperature_k, needed_nm)) * wanted_nm**2
    elif temperature_k is not None:
        density = wanted_nm**-3.0 / np.expm1(SECOND_RADIATION_CONSTANT_NM_K / (wanted_nm * temperature_k))
    else:
        raise CharisdrpError("the star's flux density needs its temperature or a spectrum")
    in_band_mjy = 1000 * ZERO_POINTS_JY[band] * 10 ** (-0.4 * magnitude)
    by_slice = density[len(in_filter_nm) :].reshape(in_slices_nm.shape).mean(axis=1)
    return by_slice * in_band_mjy / np.average(density, weights=weights)


class GiveFluxDensity(Primitive):
    """Add the star's flux density (STAR_MJY) and the cube in mJy per beam (MJY), given the star's magnitude.

    For a night of several targets, give the magnitude and the temperature by OBJECT: {HR8799: 5.28, HD1160: 7.01}.
    """

    magnitude: float | dict[str, float] | None = Field(None, description="The star's, in 2MASS")
    band: Band = Field("H", description="Of the magnitude")
    temperature_k: PositiveFloat | dict[str, PositiveFloat] | None = Field(
        None, description="The star's: picks from a table of model spectra, or else gives a black body"
    )
    spectrum: Path | None = Field(None, description="A text table of wavelength and flux per unit wavelength")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.magnitude is None) != (self.temperature_k is None and self.spectrum is None):
            raise ValueError("give the magnitude together with temperature_k or a spectrum")
        return self

    def run(self, cube: Cube) -> Cube:
        if self.magnitude is None:
            return cube
        target = text(cube.cards, "OBJECT")
        magnitude, temperature_k = _of_target(self.magnitude, target), _of_target(self.temperature_k, target)
        if magnitude is None or (temperature_k is None and self.temperature_k is not None):
            log.warning("%s gets no mJy: no magnitude or no temperature is given for %r", name_of(cube), target)
            return cube
        if "STAR_PEAK" not in cube.extensions:
            log.warning("%s gets no mJy, since it is not in contrast", name_of(cube))
            return cube
        wavelengths_nm = cube.wavelengths_nm
        width = np.abs(np.diff(np.log(wavelengths_nm))).mean() if len(wavelengths_nm) > 1 else 1 / 30
        star_mjy = star_flux_density_mjy(
            wavelengths_nm,
            magnitude,
            band=self.band,
            temperature_k=temperature_k,
            spectrum=self.spectrum,
            resolution=1 / width,
        )
        cards: Cards = {
            "STARMAG": (magnitude, f"The star's 2MASS {self.band} magnitude"),
            **({} if temperature_k is None else {"STARTEFF": (temperature_k, "[K] The star's temperature")}),
            "STARSPEC": (self.spectrum.name if self.spectrum else "black body", "The star's spectrum"),
        }
        images = {"STAR_MJY": star_mjy, "MJY": cube.flux * star_mjy.astype(np.float32)[:, None, None]}
        return replace(
            cube,
            cards={**cube.cards, **cards},
            extensions={**cube.extensions, **images},
            extension_units={**cube.extension_units, "STAR_MJY": "mJy", "MJY": "mJy/beam"},
        )


def _of_target(given: float | dict[str, float] | None, target: str) -> float | None:
    return given.get(target) if isinstance(given, dict) else given


def _read_spectrum(path: Path, temperature_k: float | None, needed_nm: Values) -> tuple[Values, Values]:
    """Wavelengths in nm, in order, and the flux per unit wavelength."""
    try:
        names, table = _parse(path.read_text())
    except OSError as error:
        raise InputError(path, error.strerror or "cannot be read") from error
    except (ValueError, IndexError) as error:
        raise InputError(path, "is not a text table of wavelength and flux") from error
    named = NM_PER_UNIT.get(names[0].rpartition("_")[2].lower()) if names else None
    units = [named] if named else sorted(set(NM_PER_UNIT.values()))
    low, high = needed_nm.min(), needed_nm.max()
    fitting = [unit for unit in units if table[0, 0] * unit <= low and high <= table[-1, 0] * unit]
    if not fitting:
        raise InputError(path, f"does not cover {low:.0f} to {high:.0f} nm, as the slices and the filter need")
    if len(fitting) > 1:
        raise InputError(path, "leaves the unit of its wavelengths open; name the column wavelength_A, _nm or _um")

    flux = table[:, 1]
    if len(names) > 1 and all(re.fullmatch(r"T\d+", name) for name in names[1:]):
        temperatures_k = np.array([name[1:] for name in names[1:]], float)
        if temperature_k is None or not temperatures_k.min() <= temperature_k <= temperatures_k.max():
            span = f"{temperatures_k.min():.0f} to {temperatures_k.max():.0f} K"
            raise InputError(path, f"has spectra from {span}; give a temperature_k among those")
        order = np.argsort(temperatures_k)
        shares = [np.interp(temperature_k, temperatures_k[order], column) for column in np.eye(len(order))]
        flux = table[:, 1:][:, order] @ shares
    wavelengths_nm = table[:, 0] * fitting[0]
    if not np.all(np.interp(needed_nm, wavelengths_nm, flux) > 0):
        raise InputError(path, f"has a flux that is not positive between {low:.0f} and {high:.0f} nm")
    return wavelengths_nm, flux


@lru_cache(maxsize=1)
def _parse(content: str) -> tuple[list[str], Values]:
    """The columns' names, if the first line that is no comment has them, and the rows by wavelength."""
    rows = [row for line in content.splitlines() if (row := line.partition("#")[0].replace(",", " ").split())]
    names = rows.pop(0) if rows[0][0][0].isalpha() else []
    table = np.array(rows, float)
    if table.shape[1] < 2 or len(names) not in (0, table.shape[1]):
        raise ValueError
    return names, table[np.argsort(table[:, 0])]
