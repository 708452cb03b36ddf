"""Where the spectra lie: the night's alignment."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat

from ..algorithms.extraction.alignment import Alignment, fit_alignment, lenslet_lag
from ..algorithms.optics.bins import Bins
from ..engine.primitive import Primitive
from ..errors import InputError
from ..files.cards import UNAVAILABLE, Cards
from ..hookspecs import hookimpl
from ..native.arrays import Float64
from ..products.calibration import Calibration
from ..products.ramp import Ramp
from ..products.reference import Reference
from ..products.verdict import doubt, doubts, judged
from .night_frames import split_flat_and_darks

MAX_MISFIT = 0.25  # real PSFlets miss their model by 0.05; noise or a continuum by far more
DOUBTFUL_MISFIT = 0.18
MIN_SIGNAL_TO_NOISE = 50.0  # of the brighter spots; below it, noise alone explains a large misfit
MIN_LIT_SHARE = 0.7
MAX_ACROSS_PX = 12.0
USUAL_LIMIT_PX = 6.0  # real nights reach 5.4 pixels across the dispersion, and 3.1 along it
MARGIN_PX = 0.5
CLEAR_PATTERN_SIGMAS = 24.0  # of the lenslet flat against itself, so that a flat with a quarter of it would still match
MAX_RELABELLINGS = 2  # in a hexagonal grid the first may only reach the right row

log = logging.getLogger(__name__)


class FitAlignment(Primitive):
    """Fit the night's offset and linear terms to the spots of a narrowband flat."""

    wavelengths_nm: tuple[PositiveFloat, ...] | PositiveFloat | None = Field(
        None, description="Of the flat's lasers; by default from its header, or else the mode's usual ones"
    )
    max_offset_along_px: float = Field(
        USUAL_LIMIT_PX, gt=0, le=30, description="A larger offset along the dispersion is refused as a wrong laser"
    )

    def run(self, ramps: Sequence[Ramp], reference: Reference) -> Calibration:
        flat = split_flat_and_darks(ramps)[0]
        path, wavelengths_nm = flat.frame.path, self._wavelengths_nm(flat, reference)
        archival = Calibration(reference=reference)
        x, y = archival.positions(wavelengths_nm)
        u, v = archival.from_grid(np.array(reference.instrument.grid.coordinates())).T
        lattice = np.linalg.lstsq(np.column_stack([u, v, np.ones_like(u)]), np.column_stack([x[:, 0], y[:, 0]]))[0]
        table = reference.build_table(Bins.lines(wavelengths_nm))
        width_px = reference.instrument.detector.channel_width_px
        start_px = np.zeros(2)
        for _ in range(MAX_RELABELLINGS + 1):
            moved = x + start_px[0], y + start_px[1]
            fit = fit_alignment(table, *moved, u, v, flat.rate, flat.total_ivar(), channel_width_px=width_px)
            fit.coefficients[:, 0] += start_px
            _require_spots(path, fit)
            lag = lenslet_lag(archival.to_grid(fit.amplitudes[:, None])[0], reference.lenslet_flat)
            if lag is None or lag == (0, 0):
                break
            start_px = fit.coefficients[:, 0] + _lenslet_step(reference, lag) @ lattice[:2]
        self._require_near(path, fit, wavelengths_nm, reference)

        # Rotation: the antisymmetric part of the linear terms, taken from lenslet to pixel coordinates.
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
        if reasons := [*doubts(flat.cards), *_doubts(fit, reference, identified=lag == (0, 0))]:
            cards = {**cards, **doubt("flat", f"the flat {path.name}: {'; '.join(reasons)}")}
        return Calibration(reference=reference, alignment=fit.coefficients, cards=judged(cards))

    def _require_near(self, path: Path, fit: Alignment, wavelengths_nm: Float64, reference: Reference) -> None:
        across_px, along_px = np.abs(fit.coefficients[:, 0])
        expected = f"where {', '.join(f'{nm:g}' for nm in wavelengths_nm)} nm falls in {reference.mode.name}"
        if along_px > self.max_offset_along_px + MARGIN_PX:
            raise InputError(
                path,
                f"its spots lie {along_px:.1f} pixels along the dispersion from {expected}; "
                "give the true wavelength (--set fit_alignment.wavelengths_nm=NM; buildcal --wavelength NM), "
                f"or, if the spectra have moved so far, --set fit_alignment.max_offset_along_px={np.ceil(along_px):g}",
            )
        if across_px > MAX_ACROSS_PX + MARGIN_PX:
            raise InputError(
                path,
                f"its spots lie {across_px:.1f} pixels across the dispersion from {expected}; "
                f"beyond {MAX_ACROSS_PX:g} the reference data must be measured anew (the recipe `reference`)",
            )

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


def _require_spots(path: Path, fit: Alignment) -> None:
    if fit.misfit < MAX_MISFIT:
        return
    typical, bright = np.quantile(fit.signal_to_noise, [0.5, 0.9])
    if typical > 1 and bright < MIN_SIGNAL_TO_NOISE:
        raise InputError(path, f"is too faint for a flat: its spots have a signal-to-noise of only {typical:.0f}")
    raise InputError(path, "shows no lattice of narrowband spots, so it is not a flat (a dark, or a star?)")


def _lenslet_step(reference: Reference, lag: tuple[int, int]) -> Float64:
    """The step in (u, v) of so many rows and columns."""
    lenslets = np.stack(reference.instrument.grid.coordinates(), axis=-1)
    row, column = np.array(lenslets.shape[:2]) // 2
    return np.asarray(lenslets[row + lag[0], column + lag[1]] - lenslets[row, column])


def _doubts(fit: Alignment, reference: Reference, *, identified: bool) -> Iterator[str]:
    if fit.misfit > DOUBTFUL_MISFIT:
        faint = np.median(fit.signal_to_noise) < MIN_SIGNAL_TO_NOISE
        yield "it is faint" if faint else f"its spots miss their model by {fit.misfit:.0%}"
    lit_share = np.mean(fit.amplitudes > 0.2 * np.median(fit.amplitudes))
    if lit_share < MIN_LIT_SHARE:
        yield f"it lights only {lit_share:.0%} of the field"
    if not fit.converged:
        yield "the fit of its spots did not converge"
    has_pattern = lenslet_lag(reference.lenslet_flat.astype(float), reference.lenslet_flat, sigmas=CLEAR_PATTERN_SIGMAS)
    if not identified and (has_pattern or abs(fit.coefficients[0, 0]) > USUAL_LIMIT_PX + MARGIN_PX):
        yield "the lenslet flat does not confirm which spot is which, so the alignment may be a whole lenslet off"


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [FitAlignment]
