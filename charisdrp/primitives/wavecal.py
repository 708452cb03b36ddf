"""Where the spectra lie: the night's alignment."""

import logging
from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveFloat

from ..algorithms.extraction.alignment import SEARCH_PX, best_lag, fit_alignment
from ..algorithms.optics.bins import Bins
from ..engine.primitive import Primitive
from ..errors import InputError
from ..files.cards import UNAVAILABLE, Cards
from ..hookspecs import hookimpl
from ..native.arrays import Float64
from ..products.calibration import Calibration
from ..products.ramp import Ramp
from ..products.reference import Reference
from ..products.verdict import judged
from .night_frames import split_flat_and_darks

MAX_MISFIT = 0.25  # real PSFlets miss their model by 0.05; noise or a continuum by far more

log = logging.getLogger(__name__)


class FitAlignment(Primitive):
    """Fit the night's offset and linear terms to the spots of a narrowband flat."""

    wavelengths_nm: tuple[PositiveFloat, ...] | PositiveFloat | None = Field(
        None, description="Of the flat's lasers; by default from its header, or else the mode's usual ones"
    )

    def run(self, ramps: Sequence[Ramp], reference: Reference) -> Calibration:
        flat = split_flat_and_darks(ramps)[0]
        path, wavelengths_nm = flat.frame.path, self._wavelengths_nm(flat, reference)
        archival = Calibration(reference=reference)
        x, y = archival.positions(wavelengths_nm)
        u, v = archival.from_grid(np.array(reference.instrument.grid.coordinates())).T
        table = reference.build_table(Bins.lines(wavelengths_nm))
        width_px = reference.instrument.detector.channel_width_px
        fit = fit_alignment(table, x, y, u, v, flat.rate, flat.total_ivar(), channel_width_px=width_px)

        if not fit.misfit < MAX_MISFIT:
            raise InputError(path, "shows no lattice of narrowband spots, so it is not a flat (a dark, or a star?)")
        lag = best_lag(archival.to_grid(fit.amplitudes[:, None])[0], reference.lenslet_flat)
        if lag != (0, 0) or np.abs(fit.coefficients[:, 0]).max() > SEARCH_PX + 0.5:
            named = ", ".join(f"{nm:g}" for nm in wavelengths_nm)
            raise InputError(
                path,
                f"its spots lie more than {SEARCH_PX} pixels from where {named} nm falls in {reference.mode.name}; "
                "give the true wavelength (--set fit_alignment.wavelengths_nm=NM; buildcal --wavelength NM)",
            )
        # Rotation: the antisymmetric part of the linear terms, taken from lenslet to pixel coordinates.
        lattice = np.linalg.lstsq(np.column_stack([u, v, np.ones_like(u)]), np.column_stack([x[:, 0], y[:, 0]]))[0]
        linear = fit.coefficients[:, 1:] @ np.linalg.inv(lattice[:2].T)
        cards: Cards = {
            "CALFNAME": (path.name, "Narrowband flat of the calibration"),
            "CAL_DATE": (flat.frame.mjd or UNAVAILABLE, "MJD of that flat"),
            **reference.instrument.calibration_cards(reference.mode),
            "CAL_LAM": (float(wavelengths_nm[0]), "[nm] Wavelength of that flat"),
            "CAL_DX": (float(fit.coefficients[0, 0]), "[pixel] Offset from the reference in x"),
            "CAL_DY": (float(fit.coefficients[1, 0]), "[pixel] Offset from the reference in y"),
            "CAL_DPHI": (float(linear[0, 1] - linear[1, 0]) / 2, "[rad] Rotation from the reference"),
            "CAL_RMS": (fit.misfit, "Typical residual of a spot over its model"),
        }
        return Calibration(reference=reference, alignment=fit.coefficients, cards=judged(cards))

    def _wavelengths_nm(self, flat: Ramp, reference: Reference) -> Float64:
        mode, named = reference.mode, self.wavelengths_nm or flat.frame.laser_wavelengths_nm
        if not named:
            named = mode.laser_wavelengths_nm
            usual = ", ".join(f"{nm:g}" for nm in named)
            log.warning(
                "%s: the header names no wavelength; taking %s nm, usual in %s", flat.frame.path, usual, mode.name
            )
        wavelengths_nm = np.atleast_1d(np.array(named, float))
        low_nm, high_nm = mode.range_nm
        for nm in wavelengths_nm:
            if not low_nm <= nm <= high_nm:
                band = f"the band of {mode.name}, {low_nm:g} to {high_nm:g} nm"
                raise InputError(flat.frame.path, f"{nm:g} nm is outside {band}")
        return wavelengths_nm


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [FitAlignment]
