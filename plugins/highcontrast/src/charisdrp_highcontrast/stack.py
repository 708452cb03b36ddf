"""Chooses the frames of a stack, and notes what VIP must know of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from charisdrp import Cards, Cube, InputError, Primitive, doubt

from .cubes import Setup, is_centred, is_finished, log, name_of, number, text
from .orientation import orientation
from .psf import model_psf, peak_of, unit_peak
from .stack_file import StackFile, Table

SHARED_KEYWORDS = (
    "INSTRUME",
    "OBJECT",
    "FILTNAME",
    "CUBEMODE",
    "RA",
    "DEC",
    "CON_SYS",
    "STARMAG",
    "STARTEFF",
    "STARSPEC",
)
PSF_SOURCES = ("unocculted", "star", "spots", "model")
"""The best first."""


@dataclass(frozen=True, kw_only=True)
class Member:
    """A cube without its pixels. What is not known is NaN."""

    index: int
    name: str
    target: str
    mjd: float
    up_deg: float
    grade: float
    is_centred: bool
    in_contrast: bool
    is_suspect: bool
    psf_source: str
    columns: dict[str, float | str]
    """Further ones of the table FRAMES."""

    @classmethod
    def of(cls, index: int, cube: Cube) -> "Member":
        def value(keyword: str) -> float:
            return np.nan if (found := number(cube.cards, keyword)) is None else found

        sky = orientation(cube)
        return cls(
            index=index,
            name=name_of(cube),
            target=text(cube.cards, "OBJECT"),
            mjd=value("MJD"),
            up_deg=sky.up_deg if sky else np.nan,
            grade=value("GRADE"),
            is_centred=is_centred(cube),
            in_contrast="STAR_PEAK" in cube.extensions,
            is_suspect=text(cube.cards, "VERDICT") == "suspect",
            psf_source=text(cube.cards, "PSF_SRC"),
            columns={
                "EXPTIME": value("EXPTIME"),
                "CENTRE_X": value("CENT_X"),
                "CENTRE_Y": value("CENT_Y"),
                "CENTRE_ERR": value("CENT_ERR"),
                "CENTRE_METHOD": text(cube.cards, "CENTMETH"),
                "STAR_PEAK": value("CON_PEAK"),
                "STAR_PEAK_ERR": value("CON_PEAK") * value("CON_ERR"),
                "STAR_PEAK_SOURCE": text(cube.cards, "CON_SRC"),
                "VERDICT": text(cube.cards, "VERDICT"),
            },
        )


class StackCubes(Primitive):
    """Put the centred cubes into one file in the order of time, with their derotation angles and their mean PSF.

    The table LEFT_OUT names each cube that is not in it, and why.
    """

    min_grade: float = Field(0.0, ge=0, le=10, description="Leave out frames below this share of the median grade")
    keep_suspect: bool = Field(True, description="Keep frames whose verdict is suspect; the stack then is suspect too")

    def run(self, cubes: Sequence[Cube]) -> StackFile:
        first, members, exposures = cubes[0], [], set()
        for index, cube in enumerate(cubes):
            if not is_finished(cube):
                raise InputError(name_of(cube), "has not been through the steps of `contrast`")
            if difference := Setup.of(cube).difference(Setup.of(first)):
                raise InputError(name_of(cube), f"cannot be stacked with {name_of(first)}: it has {difference}")
            if (exposure := (cube.frame and cube.frame.name, number(cube.cards, "MJD"))) in exposures and cube.frame:
                raise InputError(name_of(cube), "is an exposure that is among the cubes already")
            exposures.add(exposure)
            members.append(Member.of(index, cube))
        members, left_out = self._select(sorted(members, key=lambda member: np.nan_to_num(member.mjd)))
        if len(targets := {member.target for member in members}) > 1:
            log.warning("the stack has frames of several targets: %s", ", ".join(sorted(targets)))

        lead = cubes[members[0].index]
        psf_source = min((member.psf_source for member in members), key=PSF_SOURCES.index)
        psf = unit_peak(sum(cubes[each.index].extensions["PSF"] for each in members if each.psf_source == psf_source))  # type: ignore[arg-type]
        psf = np.where(peak_of(psf)[:, None, None] > 0, psf, model_psf(lead.wavelengths_nm))
        frames: Table = {
            "FILE": [member.name for member in members],
            "MJD": [member.mjd for member in members],
            "ANGLE": np.unwrap([member.up_deg for member in members], period=360).tolist(),
            "GRADE": [member.grade for member in members],
            **{name: [member.columns[name] for member in members] for name in members[0].columns},
        }
        return StackFile(
            cubes=cubes,
            indices=[member.index for member in members],
            psf=psf,
            frames=frames,
            left_out={"FILE": list(left_out), "REASON": list(left_out.values())},
            cards={**_cards(lead, members), "PSF_SRC": (psf_source, "Where the PSF comes from")},
        )

    def _select(self, members: list[Member]) -> tuple[list[Member], dict[str, str]]:
        grades = [member.grade for member in members if np.isfinite(member.grade)]
        lowest = self.min_grade * np.median(grades) if grades else 0
        if self.min_grade and len(grades) < len(members):
            log.warning("%d frames have no spots and so no grade; min_grade keeps them", len(members) - len(grades))
        chosen: dict[str, Callable[[Member], bool]] = {
            "its verdict is suspect": lambda member: self.keep_suspect or not member.is_suspect,
            f"its grade is below {lowest:.3g}": lambda member: not member.grade < lowest,
        }
        # A stack in which no frame has one of these is still of use, and says what it lacks.
        alike: dict[str, Callable[[Member], bool]] = {
            "it is not centred": lambda member: member.is_centred,
            "it is not in contrast": lambda member: member.in_contrast,
            "it has no derotation angle": lambda member: bool(np.isfinite(member.up_deg)),
        }
        left_out: dict[str, str] = {}
        for reason, passes in (chosen | alike).items():
            if failed := [member.name for member in members if not passes(member)]:
                if len(failed) < len(members):
                    log.warning("left out of the stack, since %s: %s", reason, ", ".join(failed))
                    left_out |= dict.fromkeys(failed, reason)
                    members = [member for member in members if passes(member)]
                elif reason in chosen:
                    raise InputError(failed[0], f"{reason}, as of every other frame, so nothing is left to stack")
                else:
                    log.warning("%s is stacked though %s, since that holds for every frame", failed[0], reason)
        return members, left_out


def _cards(lead: Cube, members: list[Member]) -> Cards:
    sky = orientation(lead)
    suspect = [member.name for member in members if member.is_suspect]
    reason = f"{len(suspect)} of its {len(members)} frames are suspect, the first being {''.join(suspect[:1])}"
    return {
        **{keyword: lead.cards[keyword] for keyword in SHARED_KEYWORDS if keyword in lead.cards},
        "NFRAMES": (len(members), "Frames in the stack"),
        "CONTRAST": (members[0].in_contrast, "Is the star's peak 1? If not, FLUX is in counts"),
        "CENTRED": (members[0].is_centred, "Is the star at STAR_X, STAR_Y?"),
        "STAR_X": (lead.flux.shape[2] // 2, "Column of the star, from 0"),
        "STAR_Y": (lead.flux.shape[1] // 2, "Row of the star, from 0"),
        **({"PIXSCALE": (round(sky.scale_arcsec, 6), "[arcsec] Of a lenslet")} if sky else {}),
        "ANGLEDEF": ("ANGLE in FRAMES: position angle of +y, degrees east of north", ""),
        "ANGLEUSE": ("Turn a frame by ANGLE from +x toward +y: north up, east left", ""),
        "ANGLEVIP": ("ANGLE is VIP's angle_list as it is; no frame is mirrored", ""),
        "VERDICT": ("suspect" if suspect else "good", "good, or suspect for the DOUBT cards"),
        **(doubt("frames", reason) if suspect else {}),
    }
