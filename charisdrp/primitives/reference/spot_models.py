"""The shape and the brightness of the laser flats' spots: the PSFlets and the lenslet flat."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from ...algorithms.extraction.alignment import lenslet_lag
from ...algorithms.optics.psflets import Psflets
from ...engine.primitive import Primitive
from ...native.arrays import Float32, Float64
from ...native.threads import map_threads
from ...products.reference import Reference
from ...products.reference_folders.writing import ReferenceFolder, optics_files
from .sequence import LaserSequence, SpotModels, blaming, earlier_solution, renumbered

if TYPE_CHECKING:
    from ...algorithms.characterization.psflet_fit import PsfletFit

POOR_MISFIT = 0.1
FLATS_AT_ONCE = 2  # each takes several copies of the detector

log = logging.getLogger(__name__)


class ReconstructPsflets(Primitive):
    """Reconstruct the oversampled PSFlets of each flat, and fit each spot's amplitude."""

    regions: int = Field(5, ge=1, description="Regions along each side of the detector, each with its own PSFlet")

    def run(self, sequence: LaserSequence, reference: Reference) -> SpotModels:
        from ...algorithms.characterization.psflet_fit import fit_psflets

        # About the smooth solution, not each flat's own mapping: the two then reproduce every flat together.
        solution, channels = sequence.solution, reference.instrument.detector.channels
        x, y = solution.positions(solution.wavelengths_nm, *map(np.ravel, reference.instrument.grid.coordinates()))

        def fit(index: int) -> PsfletFit:
            flat = sequence.flats[index]
            with blaming(flat.frame):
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
        from ...algorithms.characterization import plots
        from ...algorithms.characterization.lenslet_flat import combine_amplitudes

        fits, mode_folder = models.fits, Path(reference.mode.optics)
        flat = combine_amplitudes(np.array([fit.amplitudes for fit in fits]), np.array([fit.ivar for fit in fits]))
        flat, step = _like_earlier_flat(flat.reshape(reference.instrument.grid.shape), reference)
        lattices, solution = renumbered(models.lattices, models.solution, step)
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


def _like_earlier_flat(flat: Float32, reference: Reference) -> tuple[Float32, Float64]:
    """The flat in the earlier numbering, and the step in (u, v) that leads there.

    Spots that have moved by over half a pitch pass for their neighbours; the flat's fine pattern tells them apart.
    """
    if earlier_solution(reference) is None or not (reference.mode_folder / "lensletflat.fits").exists():
        return flat, np.zeros(2)
    rows, columns = lenslet_lag(flat.astype(float), reference.lenslet_flat) or (0, 0)
    lenslets = np.stack(reference.instrument.grid.coordinates(), axis=-1)
    row, column = flat.shape[0] // 2, flat.shape[1] // 2
    return np.roll(flat, (-rows, -columns), (0, 1)), lenslets[row + rows, column + columns] - lenslets[row, column]
