"""The step that turns registered cycles into Stokes cubes."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from charisdrp_highcontrast import orientation
from pydantic import Field

from charisdrp import Cards, Cube, InputError, Pointing, Primitive, doubt, sky_wcs_cards

from .beams import Beams
from .cycles import Cycles, timed_cards
from .images import Images
from .least_squares import StokesFit
from .matching import Pair, frames_of
from .model import difference_row
from .parameters import Parameters
from .registration import Registration
from .stokes import Stokes, places_on_sky

log = logging.getLogger("charisdrp.polarimetry")

KEPT_KEYWORDS = ("INSTRUME", "TELESCOP", "OBJECT", "FILTNAME", "CUBEMODE", "RA", "DEC", "BUNIT", "X_FPM", "X_CHAWOL")
MIN_EFFICIENCY = 0.1
"""Below it in a slice, the errors of the model rival what it is to correct."""


class SolveStokes(Primitive):
    """Fit Q and U on the sky to the double differences of all cycles, with the instrument's polarisation modelled."""

    parameters: Path | None = Field(None, description="A file of the optics' parameters; by default the published ones")

    def run(self, cycles: Cycles, beams: Beams, registration: Registration) -> Stokes:
        optics, used = Parameters.open(self.parameters), frames_of(registration.cycles)
        first = cycles.cubes[used[0].index]
        fit, rows, doubts = StokesFit(first.flux.shape), [], dict[str, Any]()
        for pair in (pair for cycle in registration.cycles for pair in cycle):
            cubes = [cycles.cubes[exposure.index] for exposure in pair]
            plus, minus = (difference_row(optics, first.wavelengths_nm, *exposure.setting) for exposure in pair)
            rows.append((plus - minus) / 2)
            fit.add(*_double_difference(pair, cubes, beams, registration), rows[-1])
            for exposure, cube in zip(pair, cubes, strict=True):
                for keyword, (reason, _) in cube.cards.items():
                    if keyword.startswith("DOUBT "):
                        doubts.setdefault(keyword, (f"{exposure.name}: {reason}", ""))
        images, chi2 = fit.solve()
        if np.isinf(images["Q_VAR"]).all():
            raise InputError(cycles.lead.path, "is of a target whose cycles measure both Q and U nowhere on the sky")

        mjds, mode = [exposure.setting[0] for exposure in used], cycles.lead.mode
        for mjd in (min(mjds), max(mjds)):
            if gap := optics.not_covered(first.wavelengths_nm, mjd, mode.name if mode else None):
                doubts |= doubt("polmodel", gap)
        if caveat := optics.epoch(max(mjds)).caveat:
            log.warning("%s: %s", cycles.lead.name, caveat)
        # The singular values say how well the best and the worst mix of Q and U come through.
        efficiency = np.linalg.svd(np.stack(rows, axis=1)[..., 1:3], compute_uv=False) / np.sqrt(len(rows) / 2)
        if poor := np.count_nonzero(efficiency[:, 1] < MIN_EFFICIENCY):
            doubts |= doubt("efficiency", f"in {poor} slices under {MIN_EFFICIENCY:.0%} of Q or U reaches the prism")
        cards: Cards = {
            **{keyword: first.cards[keyword] for keyword in KEPT_KEYWORDS if keyword in first.cards},
            "MJD": (float(np.mean(mjds)), "Mean of the frames used"),
            "EXPTIME": (sum(exposure.seconds or 0 for exposure in used), "Of all frames used (seconds)"),
            "NCYCLES": (len(registration.cycles), "Cycles of the half-wave plate used"),
            "NLEFTOUT": (len(registration.left_out), "Frames left out; FRAMES has the reasons"),
            "POLMODEL": (optics.credit, ""),
            "STARPOL": (False, "Polarisation of the star removed?"),
            **registration.cards,
            **_north_up_cards(first),
            **doubts,
        }
        separation = registration.separation - np.diff(beams.moves)
        slices = {
            "WAVELENGTH": first.wavelengths_nm,
            "EFFICIENCY": np.sqrt(np.mean(efficiency**2, axis=1)),
            "WORST_EFFICIENCY": efficiency[:, 1],
            "CHI2": chi2,
            "BEAM_RATIO": registration.beam_ratio,
            "BEAM_DX": separation.real,
            "BEAM_DY": separation.imag,
            "STAR_Q": np.zeros(len(chi2)),
            "STAR_U": np.zeros(len(chi2)),
        }
        frames = _frame_table(beams, registration)
        return Stokes(fitted=images, slices=slices, frames=frames, cards=cards, frame=cycles.lead)


def _double_difference(
    pair: Pair, cubes: list[Cube], beams: Beams, registration: Registration
) -> tuple[np.ndarray, Images]:
    """The double difference and the double sum, with the star in the middle and north up.

    Both frames turn by their mean angle. The speckles, which stand still while the sky turns, then cancel.
    """
    views = [view for cube in cubes if (view := orientation(cube))]
    up = np.exp(1j * np.angle(sum(np.exp(1j * np.radians(view.up_deg)) for view in views)))
    from_up = places_on_sky(cubes[0].flux.shape) / up
    places = (1 if views[0].mirrored else -1) * from_up.imag + 1j * from_up.real
    seen = beams.covers(places + registration.stars[pair[0]].mean())

    parts = []
    for exposure, cube in zip(pair, cubes, strict=True):
        for side, beam in zip((-1, 1), beams.part(cube), strict=True):
            star = registration.stars[exposure] + side * registration.separation / 2
            gain = registration.beam_ratio ** (-side / 2) / registration.brightness[exposure]
            parts.append(beam.at(star[:, None] + places[seen]).scaled(gain / 2))
    left_plus, right_plus, left_minus, right_minus = parts
    total = left_plus.plus(right_plus).plus(left_minus.plus(right_minus))
    planes = np.zeros((4, *cubes[0].flux.shape), np.float32)
    planes[0][:, seen] = right_plus.flux - left_plus.flux - right_minus.flux + left_minus.flux
    planes[1:, :, seen] = total.flux, total.variance, 2 * total.shared_variance  # two frames share it in full
    return planes[0], Images(*planes[1:])


def _north_up_cards(cube: Cube) -> Cards:
    """The WCS, which puts the telescope's pointing at the star. Slices on a logarithmic grid get its third axis."""
    view, (slices, rows, columns), nm = orientation(cube), cube.flux.shape, cube.wavelengths_nm
    assert view is not None
    own = timed_cards(cube)
    pointing = Pointing(ra_deg=float(own["CRVAL1"][0]), dec_deg=float(own["CRVAL2"][0]))
    cards = sky_wcs_cards(pointing, (rows, columns), view.scale_arcsec, 0.0)
    if slices < 2 or not np.allclose(nm, np.geomspace(nm[0], nm[-1], slices)):
        return cards
    axis = {
        "CTYPE3": "AWAV-LOG",
        "CUNIT3": "nm",
        "CRPIX3": 1.0,
        "CRVAL3": nm[0],
        "CD3_3": nm[0] * np.log(nm[1] / nm[0]),
    }
    return {**cards, **{keyword: (value, "") for keyword, value in axis.items()}}


def _frame_table(beams: Beams, registration: Registration) -> dict[str, np.ndarray]:
    numbers = {each: number for number, cycle in enumerate(registration.cycles, 1) for each in frames_of([cycle])}
    exposures = sorted([*numbers, *registration.left_out], key=lambda each: (each.mjd or 0, each.name))
    to_left = -registration.separation / 2 - beams.moves[0]
    stars = np.array([np.mean(registration.stars.get(each, complex("nan+nanj")) + to_left) for each in exposures])
    return {
        "NAME": np.array([each.name for each in exposures]),
        "MJD": np.array([each.mjd for each in exposures], float),
        "PLATE": np.array([each.plate_deg for each in exposures], float),
        "PARANG": np.array([each.parang_deg for each in exposures], float),
        "CYCLE": np.array([numbers.get(each, 0) for each in exposures]),
        "STAR_X": stars.real,
        "STAR_Y": stars.imag,
        "BRIGHTNESS": np.array([registration.brightness.get(each) for each in exposures], float),
        "REASON": np.array([registration.left_out.get(each, "") for each in exposures]),
    }
