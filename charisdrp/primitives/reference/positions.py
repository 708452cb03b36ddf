"""Where the spots of the laser flats lie: the wavelength solution."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveFloat

from ...algorithms.optics.solution import WavelengthSolution
from ...engine.primitive import Primitive
from ...errors import CharisdrpError, InputError
from ...native.arrays import Float64
from ...products.ramp import Ramp
from ...products.reference import Reference
from .sequence import LaserFlat, LaserSequence, blaming, earlier_solution, renumbered

MIN_LIT_SHARE = 0.05  # of the grid's lenslets; a turned field fills about half
MAX_BAND_GAP = 0.1  # of the band, at either end
SET_WAVELENGTHS = "--set fit_wavelength_solution.wavelengths_nm=[NM,...]"

log = logging.getLogger(__name__)


class FindSpots(Primitive):
    """Find the spots of a laser flat, and fit the cubic mapping from lenslets to them. It needs no earlier solution."""

    def run(self, ramp: Ramp, reference: Reference) -> LaserFlat:
        from ...algorithms.characterization.lattice import LINEAR_TERMS, USUAL_AXES, fit_lattice
        from ...algorithms.characterization.spots import find_spots

        frame, grid = ramp.frame, reference.instrument.grid
        if frame.mode is not None and frame.mode.optics != reference.mode.optics:
            cause = f"is in the mode {frame.mode.name}, but the first flat is in {reference.mode.name}"
            raise InputError(frame.path, f"{cause}; build one mode at a time")
        if len(frame.laser_wavelengths_nm) > 1:
            raise InputError(frame.path, "is lit by several lasers; each flat of a sequence needs just one")
        earlier = earlier_solution(reference)
        axes_like = USUAL_AXES if earlier is None else earlier.coefficients[0][:, LINEAR_TERMS]
        with blaming(frame):
            spots_px = find_spots(ramp.rate, ramp.ivar, at_least=max(int(MIN_LIT_SHARE * np.prod(grid.shape)), 1))
            return LaserFlat(frame, ramp.rate, ramp.ivar, fit_lattice(spots_px, grid, _centre_px(reference), axes_like))


class FitWavelengthSolution(Primitive):
    """Follow the lenslets through the flats, number them, and fit the mapping's run with wavelength."""

    wavelengths_nm: tuple[PositiveFloat, ...] | None = Field(
        None, description="Of the flats, in the order given; by default from their headers"
    )
    numbering_nm: PositiveFloat | None = Field(
        None,
        description="Without an earlier solution, lenslet (0, 0) is the one nearest the detector's centre at this "
        "wavelength; by default at mid-band",
    )

    def run(self, flats: Sequence[LaserFlat], reference: Reference) -> LaserSequence:
        from ...algorithms.characterization.dispersion import find_stray, link_lattices, step_to

        by_wavelength = self._by_wavelength(flats, reference)
        wavelengths_nm, flats = np.array(list(by_wavelength)), list(by_wavelength.values())
        grid, degree = reference.instrument.grid, reference.mode.solution_degree
        lattices = link_lattices([flat.lattice for flat in flats], wavelengths_nm, grid)
        linked = WavelengthSolution(wavelengths_nm, np.array([lattice.coefficients for lattice in lattices]), degree)
        if stray := find_stray(linked):
            row, miss_px = stray
            raise InputError(
                flats[row].frame.path,
                f"its spots lie {miss_px:.1f} pixels from where the other flats put {wavelengths_nm[row]:g} nm; "
                f"leave it out, or give the true wavelengths with {SET_WAVELENGTHS}",
            )
        step = step_to(linked, grid, *self._middle_spot(reference))
        return LaserSequence(flats, *renumbered(lattices, linked, step))

    def _by_wavelength(self, flats: Sequence[LaserFlat], reference: Reference) -> dict[float, LaserFlat]:
        """Ascending."""
        if self.wavelengths_nm is not None and len(self.wavelengths_nm) != len(flats):
            raise CharisdrpError(f"wavelengths_nm has {len(self.wavelengths_nm)} values for {len(flats)} flats")
        mode, found = reference.mode, dict[float, LaserFlat]()
        low_nm, high_nm = mode.range_nm
        for index, flat in enumerate(flats):
            named = self.wavelengths_nm[index:] if self.wavelengths_nm else flat.frame.laser_wavelengths_nm
            if not named:
                raise InputError(flat.frame.path, f"its header names no wavelength; give all with {SET_WAVELENGTHS}")
            nm = float(named[0])
            if not low_nm - (high_nm - low_nm) / 2 < nm < high_nm + (high_nm - low_nm) / 2:
                raise InputError(flat.frame.path, f"{nm:g} nm is far outside {mode.name}, {low_nm:g} to {high_nm:g} nm")
            if found.setdefault(nm, flat) is not flat:
                raise InputError(flat.frame.path, f"repeats {nm:g} nm of {found[nm].frame.path.name}; give one of them")
        if len(found) <= mode.solution_degree:
            given = ", ".join(f"{flat.frame.path} ({nm:g} nm)" for nm, flat in found.items())
            raise CharisdrpError(
                f"too few wavelengths in {given}: {mode.name} needs at least {mode.solution_degree + 1}, "
                "and about a dozen across the band do well"
            )
        if max(min(found) - low_nm, high_nm - max(found)) > MAX_BAND_GAP * (high_nm - low_nm):
            log.warning(
                "the flats span %g to %g nm, but %s spans %g to %g nm; beyond them the solution is extrapolated",
                min(found),
                max(found),
                mode.name,
                *mode.range_nm,
            )
        return dict(sorted(found.items()))

    def _middle_spot(self, reference: Reference) -> tuple[float, Float64]:
        """A wavelength, and about where the spot of the grid's middle lenslet should then be."""
        from ...algorithms.characterization.lattice import lattice_steps

        mid_band_nm = float(np.sqrt(np.prod(reference.mode.range_nm)))
        if (earlier := earlier_solution(reference)) is None:
            return self.numbering_nm or mid_band_nm, _centre_px(reference)
        middle = lattice_steps(reference.instrument.grid)[0]
        return mid_band_nm, np.ravel(earlier.positions(mid_band_nm, middle[:1], middle[1:]))


def _centre_px(reference: Reference) -> Float64:
    return (np.array(reference.instrument.detector.shape[::-1]) - 1) / 2
