"""The file of the optics' parameters, and what it covers."""

import tomllib
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from charisdrp import InputError

PUBLISHED = Path(__file__).with_name("published.toml")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Slice(Table):
    nm: PositiveFloat
    plate_rad: float
    rotator_rad: tuple[float, float, float]
    """The retardance about the Q, U and V axes."""
    prism: float = Field(gt=0, le=1)


class Mirror(Table):
    m1: float
    b1: float
    m2: float
    b2: float

    def permittivity(self, wavelength_nm: ArrayLike) -> np.ndarray:
        metres = np.multiply(wavelength_nm, 1e-9)
        return -(10**self.b1) * metres**self.m1 + 1j * 10**self.b2 * metres**self.m2


class Epoch(Table):
    from_mjd: float
    beam_sign: Literal[1, -1]
    mirror: Mirror
    caveat: str = ""


class Parameters(Table):
    """The README gives the meaning of each key."""

    version: Literal[1] = 1
    credit: str
    modes: tuple[str, ...]
    range_nm: tuple[PositiveFloat, PositiveFloat]
    until_mjd: float | None = None
    plate_offset_deg: float = 0.0
    rotator_offset_deg: float = 0.0
    slices: tuple[Slice, ...] = Field(min_length=1)
    epochs: tuple[Epoch, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(a.nm >= b.nm for a, b in pairwise(self.slices)):
            raise ValueError("the slices must be in order of wavelength")
        if any(a.from_mjd >= b.from_mjd for a, b in pairwise(self.epochs)):
            raise ValueError("the epochs must be in order of time")
        return self

    @classmethod
    def open(cls, path: str | PathLike[str] | None = None) -> Self:
        """The user's file, or the published one."""
        path = Path(path or PUBLISHED)
        try:
            return cls.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
        except OSError as error:
            raise InputError(path, f"cannot be read: {error.strerror}") from error
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, each['loc']))} {each['msg']}".strip() for each in error.errors())
            raise InputError(path, f"does not hold polarimetric parameters: {'; '.join(faults)}") from error
        except ValueError as error:
            raise InputError(path, f"is not TOML: {error}") from error

    def epoch(self, mjd: float) -> Epoch:
        """The one that holds at `mjd`, or the first."""
        return next((epoch for epoch in reversed(self.epochs) if epoch.from_mjd <= mjd), self.epochs[0])

    def at(self, wavelength_nm: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The plate's retardance, the rotator's (..., 3) and the prism's efficiency; the end slices hold beyond."""
        nm, *columns = np.array([(each.nm, each.plate_rad, *each.rotator_rad, each.prism) for each in self.slices]).T
        plate_rad, *rotator_rad, prism = (np.interp(np.asarray(wavelength_nm, float), nm, each) for each in columns)
        return plate_rad, np.stack(rotator_rad, axis=-1), prism

    def not_covered(self, wavelength_nm: ArrayLike, mjd: float, mode: str | None = None) -> str:
        """What of these the parameters were not measured for, in words; empty if they cover it all."""
        gaps = []
        if mode is not None and mode.casefold() not in map(str.casefold, self.modes):
            gaps.append(f"are for {' and '.join(self.modes)}, not for {mode}")
        if np.min(np.asarray(wavelength_nm)) < self.range_nm[0] or np.max(np.asarray(wavelength_nm)) > self.range_nm[1]:
            gaps.append("cover only {:g} to {:g} nm".format(*self.range_nm))
        if mjd < self.epochs[0].from_mjd:
            gaps.append(f"start at MJD {self.epochs[0].from_mjd:g}, after MJD {mjd:.1f}")
        if self.until_mjd is not None and mjd > self.until_mjd:
            gaps.append(f"end at MJD {self.until_mjd:g}, before MJD {mjd:.1f}")
        return f"the polarimetric parameters {', and '.join(gaps)}" if gaps else ""
