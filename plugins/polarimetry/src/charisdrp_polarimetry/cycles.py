"""The step that sorts a run's cubes by target and mode, and into cycles."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from charisdrp_highcontrast import orientation
from pydantic import Field

from charisdrp import Cards, CharisdrpError, Cube, Frame, InputError, Primitive, header_number

from .matching import Cycle, Exposure, match_cycles

log = logging.getLogger("charisdrp.polarimetry")

BEAM_FLAT_OBJECT = "pdi flat"


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycles:
    """The cubes of one target in one mode. Each exposure has its index among `cubes`, which load on access."""

    lead: Frame
    """The target's first frame, which names its product."""
    cubes: Sequence[Cube] = field(repr=False)
    shape: tuple[int, ...]
    wavelengths_nm: np.ndarray
    cycles: Sequence[Cycle]
    left_out: Mapping[Exposure, str]
    sky_indices: Sequence[int]
    flat_indices: Sequence[int]


class MatchCycles(Primitive):
    """Sort two-beam cubes into cycles of the half-wave plate, for each target and mode, and name those left out."""

    exposure_seconds: float | None = Field(
        None, gt=0, description="The EXPTIME to use; by default the one whose cycles hold the most time"
    )
    max_pause_seconds: float = Field(300.0, gt=0, description="Longest pause between the two frames of a pair")

    def run(self, cubes: Sequence[Cube]) -> Iterator[Cycles]:
        targets: dict[tuple[str, str], tuple[Frame, list[Exposure]]] = {}
        helpers: dict[tuple[str, str], list[int]] = defaultdict(list)
        firsts: dict[str, tuple[str, Cube]] = {}  # by mode
        names = set()
        for index, cube in enumerate(cubes):
            if (frame := cube.frame) is None:
                raise CharisdrpError("these cubes do not know their frames; give the recipe their files")
            if frame.name + cube.tag in names:
                raise InputError(frame.path, f"is a second cube of {frame.name}, whose light would count twice")
            names.add(frame.name + cube.tag)
            if cause := _refusal(frame):
                log.warning("%s is left out: %s", frame.name, cause)
            elif frame.frame_type != "lamp" or frame.target.casefold().replace("_", " ") == BEAM_FLAT_OBJECT:
                mode = frame.mode.name if frame.mode else "an unknown mode"
                _require_layout(cube, frame, *firsts.setdefault(mode, (frame.name, cube)))
                if frame.frame_type == "science":
                    exposures = targets.setdefault(("".join(frame.target.casefold().split()), mode), (frame, []))[1]
                    exposures.append(_exposure(index, cube, frame))
                else:
                    helpers[frame.frame_type, mode].append(index)
        if not targets:
            raise CharisdrpError("none of the cubes is of a target seen through the Wollaston prism (X_CHAWOL = 'IN')")

        for (_, mode), (frame, exposures) in targets.items():
            cycles, left_out = match_cycles(
                exposures, seconds=self.exposure_seconds, max_pause_seconds=self.max_pause_seconds
            )
            warn_of_left_out(left_out)
            if not cycles:
                target = frame.target or frame.name
                log.warning("%s in %s has no whole cycle of the half-wave plate, so no Stokes cube", target, mode)
                continue
            yield Cycles(
                lead=frame,
                cubes=cubes,
                shape=firsts[mode][1].flux.shape,
                wavelengths_nm=firsts[mode][1].wavelengths_nm,
                cycles=cycles,
                left_out=left_out,
                sky_indices=helpers["sky", mode],
                flat_indices=helpers["lamp", mode],
            )


def warn_of_left_out(left_out: Mapping[Exposure, str]) -> None:
    """One line for each reason."""
    names = defaultdict(list)
    for exposure in sorted(left_out, key=lambda each: each.name):
        names[left_out[exposure]].append(exposure.name)
    for reason, each in names.items():
        log.warning("%s left out: %s", ", ".join(each), reason)


def _refusal(frame: Frame) -> str:
    if frame.kind != "science":
        return f"it is a {frame.kind}"
    return "" if str(frame.header.get("X_CHAWOL")).strip().upper() == "IN" else "X_CHAWOL is not 'IN'"


def _require_layout(cube: Cube, frame: Frame, first_name: str, first: Cube) -> None:
    if "WAVELENGTH" in cube.extensions:
        raise InputError(frame.path, "has lenslets with wavelengths of their own, so its slices are not images")
    if cube.cards.get("CENTRED", (False,))[0]:
        raise InputError(frame.path, "has been centred, so its beams are not where the prism put them")
    if cube.flux.shape != first.flux.shape or not np.allclose(cube.wavelengths_nm, first.wavelengths_nm, rtol=1e-6):
        raise InputError(frame.path, f"has other slices or lenslets than {first_name}")
    if cube.cards.get("CUBEMODE", ("",))[0] != first.cards.get("CUBEMODE", ("",))[0]:
        raise InputError(frame.path, f"was extracted in another way than {first_name}")


def timed_cards(cube: Cube) -> Cards:
    """Its cards. An older cube gets time, angles and WCS anew, since its own are those of the exposure's start."""
    if "CD1_1A" in cube.cards or cube.frame is None or cube.frame.mjd is None:
        return cube.cards
    return {**cube.cards, **cube.frame.instrument.cards_at(cube.frame, cube.frame.mjd)}


def _exposure(index: int, cube: Cube, frame: Frame) -> Exposure:
    cards = timed_cards(cube)
    mjd, altitude_deg, parang_deg = (
        None if isinstance(value := cards.get(keyword, ("",))[0], str) else float(value)
        for keyword in ("MJD", "ALTITUDE", "PARANG")
    )
    north_is_lost = parang_deg is not None and orientation(cube) is None
    return Exposure(
        index=index,
        name=frame.name + cube.tag,
        mjd=mjd,
        seconds=frame.exposure_seconds,
        plate_deg=header_number(frame.header, "RET-ANG1"),
        rotator_deg=header_number(frame.header, "D_IMRANG"),
        altitude_deg=altitude_deg,
        parang_deg=parang_deg,
        objection="the rotator did not hold the pupil at its usual angle, so north is unknown" if north_is_lost else "",
    )
