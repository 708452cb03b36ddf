"""The step that finds the star in both beams of every frame."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from charisdrp_highcontrast import Position, locate_star, match_halo
from pydantic import Field

from charisdrp import Cards, Cube, Primitive, doubt, run_step

from .beam_match import mean_beams, measure_ratio, measure_separation
from .beams import Beams
from .cycles import Cycles, warn_of_left_out
from .images import Images, ratio
from .matching import Cycle, Exposure, frames_of

log = logging.getLogger("charisdrp.polarimetry")

MAX_CENTRE_ERROR_LENSLETS = 1.0
"""It turns the azimuth by 6 degrees at 10 lenslets from the star, which puts a fifth of Qphi into Uphi."""
REMEDY = "register_beams.star_lenslets can give it"
REFERENCE_QUANTILE = 0.75
"""Of the frames' brightness: above the clouds, and below the halos that poor correction brightens."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Registration:
    """Places are x + iy by slice, on the grids of `Beams.part`."""

    cycles: Sequence[Cycle]
    """Those whose frames all show the star."""
    left_out: Mapping[Exposure, str]
    stars: Mapping[Exposure, np.ndarray]
    """Halfway between the star's two images."""
    separation: np.ndarray
    """From the left image to the right one."""
    beam_ratio: np.ndarray
    """The right beam's throughput over the left one's, by slice."""
    brightness: Mapping[Exposure, float]
    """Against the mean frame."""
    cards: Cards


class RegisterBeams(Primitive):
    """Match the two beams to each other and each frame to one of them, and find the star in that one.

    The beams get one separation for the whole sequence, so that its error cancels in the double differences.
    """

    star_lenslets: tuple[float, float] | None = Field(
        None, description="x and y, from 0, of the star's left image in the first frame used; by default it is measured"
    )
    equalise: bool = Field(True, description="Scale each frame to the mean frame's total light, against clouds")

    def run(self, cycles: Cycles, beams: Beams) -> Iterator[Registration]:
        exposures, nominal = frames_of(cycles.cycles), beams.centres + beams.moves

        def total(exposure: Exposure) -> Images:
            return Images.plus(*(beam.mended() for beam in beams.part(cycles.cubes[exposure.index])))

        left, right, light = mean_beams(cycles, beams)
        chosen = exposures[np.argsort(light)[int(REFERENCE_QUANTILE * len(light))]]
        reference, cards = total(chosen), dict(beams.cards)
        shifts, brightness = {}, {}
        for exposure in exposures:
            images = total(exposure)
            fit = match_halo(images.flux, images.ivar, reference.flux, reference.ivar, cycles.wavelengths_nm)
            if fit and (share := _light_ratio(images, reference)) > 0:
                shifts[exposure], brightness[exposure] = fit.xy, share
        if shifts.keys() <= {chosen}:
            shifts = dict.fromkeys(exposures, np.zeros(cycles.shape[0], complex))
            brightness = dict.fromkeys(exposures, 1.0)
            cards |= doubt("register", "no two frames show the same speckles, so they are neither moved nor scaled")

        kept = [cycle for cycle in cycles.cycles if shifts.keys() >= set(frames_of([cycle]))]
        used = frames_of(kept)
        lost = {
            each: f"{'another frame of the cycle' if each in shifts else 'the frame'} does not show the star"
            for each in set(exposures) - set(used)
        }
        warn_of_left_out(lost)
        if not kept:
            log.warning("%s has no cycle whose frames all show the star, so no Stokes cube", cycles.lead.target)
            return

        if (separation := measure_separation(left, right, cycles.wavelengths_nm)) is None:
            separation = np.full(cycles.shape[0], nominal[1] - nominal[0])
            cards |= doubt("beams", "the two beams do not match, so their nominal separation was taken")
        if self.star_lenslets:
            first = min(used, key=lambda each: each.mjd or 0)
            star, method = complex(*self.star_lenslets) + beams.moves[0] + separation / 2 - shifts[first], "given"
        elif found := _find_star(reference, cycles.cubes[chosen.index]):
            star, method = found.xy, found.method
            if (error := found.error_lenslets) >= MAX_CENTRE_ERROR_LENSLETS:
                cards |= doubt("centre", f"the star's place is known only to {error:.1f} lenslets; {REMEDY}")
        else:
            star, method = np.full(cycles.shape[0], nominal.mean()), "nominal"
            cards |= doubt("centre", f"no star was found, so the middle of the field stands in for it; {REMEDY}")
        mean_brightness = np.mean([brightness[exposure] for exposure in used])
        yield Registration(
            cycles=kept,
            left_out={**cycles.left_out, **lost},
            stars={exposure: star + shifts[exposure] for exposure in used},
            separation=separation,
            beam_ratio=measure_ratio(left, right),
            brightness={each: float(brightness[each] / mean_brightness) if self.equalise else 1.0 for each in used},
            cards={**cards, "CENTMETH": (method, "How the star was found")},
        )


def _find_star(total: Images, cube: Cube) -> Position | None:
    """In the sum of the beams of `cube`: by the satellite spots where there are some, else by its core or its halo."""
    from astropy.io import fits

    astrogrid = {keyword: card for keyword, card in cube.cards.items() if keyword.startswith(("X_GRD", "ORIGNAME"))}
    one_field = replace(cube, flux=total.flux, ivar=total.ivar, cards=astrogrid, raw_header=fits.Header(), frame=None)
    cards = run_step("measure_satellite_spots", one_field).cards
    if cards["SATSPOTS"][0] != "found":
        return locate_star(total.flux, total.ivar, cube.wavelengths_nm)
    spots = [
        [complex(*map(float, xy.split())) for keyword, (xy, _) in cards.items() if keyword.startswith(f"SATS{index}_")]
        for index in range(len(cube.flux))
    ]
    return Position(xy=np.mean(spots, axis=1), error_lenslets=0.0, method="spots")


def _light_ratio(images: Images, reference: Images) -> float:
    own, theirs, _ = images.common_sums(reference)
    return float(np.median(ratio(own, theirs, theirs > 0)))
