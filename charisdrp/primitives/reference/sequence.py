"""A sequence of laser flats as it passes from step to step, and what those steps share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...algorithms.optics.solution import WavelengthSolution
from ...errors import CharisdrpError, InputError
from ...native.arrays import Float32, Float64
from ...products.frame import Frame
from ...products.reference import Reference

if TYPE_CHECKING:
    from ...algorithms.characterization.lattice import Lattice
    from ...algorithms.characterization.psflet_fit import PsfletFit


@dataclass(frozen=True, eq=False)
class LaserFlat:
    """What a sequence needs of a ramp, and the spots in it."""

    frame: Frame
    rate: Float32
    ivar: Float32
    lattice: Lattice


@dataclass(frozen=True, eq=False)
class LaserSequence:
    """Flats of ascending wavelength, with one numbering of the lenslets."""

    flats: list[LaserFlat]
    lattices: list[Lattice]
    solution: WavelengthSolution


@dataclass(frozen=True, eq=False)
class SpotModels:
    """The fit to each flat of a sequence; amplitudes are in the order of the flattened grid."""

    lattices: list[Lattice]
    solution: WavelengthSolution
    fits: list[PsfletFit]


@contextmanager
def blaming(frame: Frame) -> Iterator[None]:
    """The algorithms know no files."""
    try:
        yield
    except CharisdrpError as error:
        raise InputError(frame.path, str(error)) from error


def earlier_solution(reference: Reference) -> WavelengthSolution | None:
    return reference.solution if (reference.mode_folder / "lamsol.dat").exists() else None


def renumbered(
    lattices: list[Lattice], solution: WavelengthSolution, step: Float64
) -> tuple[list[Lattice], WavelengthSolution]:
    lattices = [lattice.renumbered(step) for lattice in lattices]
    coefficients = np.array([lattice.coefficients for lattice in lattices])
    return lattices, WavelengthSolution(solution.wavelengths_nm, coefficients, solution.degree)
