"""Builds a mode's reference data from a sequence of laser flats.

Every run imports this module, so the algorithms, which need SciPy and matplotlib, are imported by the steps.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field, PositiveFloat

from ..arrays import Float32, Float64
from ..data.frame import Frame
from ..data.ramp import Ramp
from ..data.reference import Reference
from ..data.reference_folder import ReferenceFolder, optics_files
from ..engine.primitive import Primitive
from ..errors import CharisdrpError, InputError
from ..extraction.alignment import best_lag
from ..hookspecs import hookimpl
from ..optics.psflets import Psflets
from ..optics.solution import WavelengthSolution
from ..parallel import map_threads
from .detector_maps import MeasurePixelMaps

if TYPE_CHECKING:
    from ..characterization.lattice import Lattice
    from ..characterization.psflet_fit import PsfletFit

MIN_LIT_SHARE = 0.05  # of the grid's lenslets; a turned field fills about half
MAX_BAND_GAP = 0.1  # of the band, at either end
POOR_MISFIT = 0.1
FLATS_AT_ONCE = 2  # each takes several copies of the detector
SET_WAVELENGTHS = "--set fit_wavelength_solution.wavelengths_nm=[NM,...]"

log = logging.getLogger(__name__)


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


class FindSpots(Primitive):
    """Find the spots of a laser flat, and fit the cubic mapping from lenslets to them. It needs no earlier solution."""

    def run(self, ramp: Ramp, reference: Reference) -> LaserFlat:
        from ..characterization.lattice import LINEAR_TERMS, USUAL_AXES, fit_lattice
        from ..characterization.spots import find_spots

        frame, grid = ramp.frame, reference.instrument.grid
        if frame.mode is not None and frame.mode.optics != reference.mode.optics:
            cause = f"is in the mode {frame.mode.name}, but the first flat is in {reference.mode.name}"
            raise InputError(frame.path, f"{cause}; build one mode at a time")
        if len(frame.laser_wavelengths_nm) > 1:
            raise InputError(frame.path, "is lit by several lasers; each flat of a sequence needs just one")
        earlier = _earlier_solution(reference)
        axes_like = USUAL_AXES if earlier is None else earlier.coefficients[0][:, LINEAR_TERMS]
        with _blaming(frame):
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
        from ..characterization.dispersion import find_stray, link_lattices, step_to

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
        return LaserSequence(flats, *_renumbered(lattices, linked, step))

    def _by_wavelength(self, flats: Sequence[LaserFlat], reference: Reference) -> dict[float, LaserFlat]:
        """Ascending."""
        if self.wavelengths_nm is not None and len(self.wavelengths_nm) != len(flats):
            raise CharisdrpError(f"wavelengths_nm has {len(self.wavelengths_nm)} values for {len(flats)} flats")
        mode, found = reference.mode, dict[float, LaserFlat]()
        low, high = mode.range_nm
        for index, flat in enumerate(flats):
            named = self.wavelengths_nm[index:] if self.wavelengths_nm else flat.frame.laser_wavelengths_nm
            if not named:
                raise InputError(flat.frame.path, f"its header names no wavelength; give all with {SET_WAVELENGTHS}")
            nm = float(named[0])
            if not low - (high - low) / 2 < nm < high + (high - low) / 2:
                raise InputError(flat.frame.path, f"{nm:g} nm is far outside {mode.name}, {low:g} to {high:g} nm")
            if found.setdefault(nm, flat) is not flat:
                raise InputError(flat.frame.path, f"repeats {nm:g} nm of {found[nm].frame.path.name}; give one of them")
        if len(found) <= mode.solution_degree:
            given = ", ".join(f"{flat.frame.path} ({nm:g} nm)" for nm, flat in found.items())
            raise CharisdrpError(
                f"too few wavelengths in {given}: {mode.name} needs at least {mode.solution_degree + 1}, "
                "and about a dozen across the band do well"
            )
        if max(min(found) - low, high - max(found)) > MAX_BAND_GAP * (high - low):
            spans = f"the flats span {min(found):g} to {max(found):g} nm, but {mode.name} spans {low:g} to {high:g} nm"
            log.warning("%s; beyond them the solution is extrapolated", spans)
        return dict(sorted(found.items()))

    def _middle_spot(self, reference: Reference) -> tuple[float, Float64]:
        """A wavelength, and about where the spot of the grid's middle lenslet should then be."""
        from ..characterization.lattice import lattice_steps

        mid_band_nm = float(np.sqrt(np.prod(reference.mode.range_nm)))
        if (earlier := _earlier_solution(reference)) is None:
            return self.numbering_nm or mid_band_nm, _centre_px(reference)
        middle = lattice_steps(reference.instrument.grid)[0]
        return mid_band_nm, np.ravel(earlier.positions(mid_band_nm, middle[:1], middle[1:]))


class ReconstructPsflets(Primitive):
    """Reconstruct the oversampled PSFlets of each flat, and fit each spot's amplitude."""

    regions: int = Field(5, ge=1, description="Regions along each side of the detector, each with its own PSFlet")

    def run(self, sequence: LaserSequence, reference: Reference) -> SpotModels:
        from ..characterization.psflet_fit import fit_psflets

        # About the smooth solution, not each flat's own mapping: the two then reproduce every flat together.
        solution, channels = sequence.solution, reference.instrument.detector.channels
        x, y = solution.positions(solution.wavelengths_nm, *map(np.ravel, reference.instrument.grid.coordinates()))

        def fit(index: int) -> PsfletFit:
            flat = sequence.flats[index]
            with _blaming(flat.frame):
                return fit_psflets(flat.rate, flat.ivar, x[index], y[index], regions=self.regions, channels=channels)

        batches = (range(len(x))[start : start + FLATS_AT_ONCE] for start in range(0, len(x), FLATS_AT_ONCE))
        fits = [one for batch in batches for one in map_threads(fit, batch)]
        for flat, one in zip(sequence.flats, fits, strict=True):
            if one.misfit > POOR_MISFIT:
                log.warning(
                    "%s: the model leaves %.0f %% of the spots; is it faint?", flat.frame.path, 100 * one.misfit
                )
        return SpotModels(sequence.lattices, solution, fits)


class MeasureLensletFlat(Primitive):
    """Combine the spots' amplitudes into the lenslet flat, and write the mode's reference data with its plots."""

    def run(self, models: SpotModels, reference: Reference) -> ReferenceFolder:
        from ..characterization import plots
        from ..characterization.lenslet_flat import combine_amplitudes

        fits, mode_folder = models.fits, Path(reference.mode.optics)
        flat = combine_amplitudes(np.array([fit.amplitudes for fit in fits]), np.array([fit.ivar for fit in fits]))
        flat, step = _like_earlier_flat(flat.reshape(reference.instrument.grid.shape), reference)
        lattices, solution = _renumbered(models.lattices, models.solution, step)
        psflets = Psflets(solution.wavelengths_nm, np.array([fit.images for fit in fits]))
        files = {
            **optics_files(solution, psflets),
            "lensletflat.fits": flat,
            "positions.png": plots.plot_positions(lattices, solution),
            "psflets.png": plots.plot_psflets(psflets, np.array([fit.misfit for fit in fits])),
            "lensletflat.png": plots.plot_lenslet_flat(flat),
        }
        # Loading them shows that they are there and sound.
        _ = reference.good_pixels, reference.pixel_flat, reference.throughput
        borrowed = (Path("mask.fits"), Path("pixelflat.fits"), mode_folder / f"{mode_folder}_tottrans.dat")
        return ReferenceFolder(
            instrument_name=reference.instrument.name,
            measured={mode_folder / name: content for name, content in files.items()},
            borrowed={name: reference.instrument_folder / name for name in borrowed},
            provenance_path=mode_folder / "provenance.json",
        )


@contextmanager
def _blaming(frame: Frame) -> Iterator[None]:
    """The algorithms know no files."""
    try:
        yield
    except CharisdrpError as error:
        raise InputError(frame.path, str(error)) from error


def _centre_px(reference: Reference) -> Float64:
    return (np.array(reference.instrument.detector.shape[::-1]) - 1) / 2


def _earlier_solution(reference: Reference) -> WavelengthSolution | None:
    return reference.solution if (reference.mode_folder / "lamsol.dat").exists() else None


def _renumbered(
    lattices: list[Lattice], solution: WavelengthSolution, step: Float64
) -> tuple[list[Lattice], WavelengthSolution]:
    lattices = [lattice.renumbered(step) for lattice in lattices]
    coefficients = np.array([lattice.coefficients for lattice in lattices])
    return lattices, WavelengthSolution(solution.wavelengths_nm, coefficients, solution.degree)


def _like_earlier_flat(flat: Float32, reference: Reference) -> tuple[Float32, Float64]:
    """The flat in the earlier numbering, and the step in (u, v) that leads there.

    Spots that have moved by over half a pitch pass for their neighbours; the flat's fine pattern tells them apart.
    """
    if _earlier_solution(reference) is None or not (reference.mode_folder / "lensletflat.fits").exists():
        return flat, np.zeros(2)
    rows, columns = best_lag(flat.astype(float), reference.lenslet_flat)
    lenslets = np.stack(reference.instrument.grid.coordinates(), axis=-1)
    row, column = flat.shape[0] // 2, flat.shape[1] // 2
    return np.roll(flat, (-rows, -columns), (0, 1)), lenslets[row + rows, column + columns] - lenslets[row, column]


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [FindSpots, FitWavelengthSolution, ReconstructPsflets, MeasureLensletFlat, MeasurePixelMaps]
