"""Finds the star by the best means that a frame offers, and moves it to the middle."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from charisdrp import Cards, Cube, InputError, Primitive, doubt, run_step

from .cubes import (
    Setup,
    is_centred,
    is_finished,
    middle,
    name_of,
    satellite_spots,
    star_positions,
    text,
    unsaturated_ivar,
)
from .orientation import unmirrored, with_measured_wcs
from .registration import ERROR_FLOOR_LENSLETS, Position, locate_star, match_halo, unocculted_core
from .survey import Survey

SPOT_ERROR_LENSLETS = 0.05
"""In real cubes, the midpoints of the two pairs of spots lie up to 0.1 lenslet apart."""
ANCHORS_TRIED = 3
HALO_REACH_LENSLETS = 48

Anchor = tuple[Cube, Position]
"""A cube whose centre is known."""


class FindStar(Primitive):
    """Record where the star is: by the satellite spots, else by its unocculted core, else by matching the halo.

    The halo is matched to `reference`, or to the target's brightest cube with spots. If there is none, the brightest
    cube is centred by its symmetry and the others on it. The cards CENTMETH and CENT_ERR give the method and its error.
    """

    method: Literal["auto", "spots", "star", "halo"] = Field("auto", description="Use this one alone")
    reference: Path | None = Field(None, description="The cube to match the halo to; by default one of the run")
    x: float | None = Field(None, ge=0, description="The star's column in that cube, from 0, where you know it")
    y: float | None = Field(None, ge=0, description="The star's row in that cube, from 0")

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.x is None) != (self.y is None) or (self.x is not None and self.reference is None):
            raise ValueError("x and y go together, and with the cube `reference`")
        return self

    def run(self, cube: Cube, survey: Survey) -> Cube:
        if is_finished(cube):
            return cube
        star, cards = self._by_itself(cube, self.method), cast(Cards, {})
        if star is None and self.method in ("auto", "halo"):
            star, cards = self._by_halo(cube, survey)
        if star is None:
            lost = doubt("centre", "the star could not be found, so the cube is not centred")
            return replace(cube, cards={**cube.cards, "CENTMETH": ("none", "How the star was found"), **lost})
        centre = star.xy[(len(star.xy) - 1) // 2 : len(star.xy) // 2 + 1].mean()
        cards = {
            "CENTMETH": (star.method, "How the star was found"),
            "CENT_X": (round(centre.real, 3), "Its column at mid-band before centring, from 0"),
            "CENT_Y": (round(centre.imag, 3), "Its row at mid-band before centring, from 0"),
            "CENT_ERR": (round(star.error_lenslets, 3), "[lenslet] Error of each"),
            **cards,
        }
        by_slice = np.column_stack([star.xy.real, star.xy.imag])
        return replace(cube, cards={**cube.cards, **cards}, extensions={**cube.extensions, "STAR_XY": by_slice})

    @staticmethod
    def _by_itself(cube: Cube, method: str = "auto") -> Position | None:
        if method in ("auto", "spots") and (spots := satellite_spots(cube)):
            return Position(xy=spots[0].mean(axis=1), error_lenslets=SPOT_ERROR_LENSLETS, method="spots")
        if method == "auto" and is_centred(cube):
            return _given(cube, middle(cube.flux.shape))
        if method in ("auto", "star"):
            return unocculted_core(cube.flux, unsaturated_ivar(cube), cube.wavelengths_nm)
        return None

    def _by_halo(self, cube: Cube, survey: Survey) -> tuple[Position | None, Cards]:
        key = Setup.of(cube), text(cube.cards, "OBJECT")
        if key not in survey.kept:
            survey.kept[key] = (
                self._given_anchor(self.reference, cube) if self.reference else self._own_anchor(survey, key)
            )
        if (anchor := cast(Anchor | None, survey.kept[key])) is None:
            return None, {}
        other, star = anchor
        y, x = (
            slice(max(round(at) - HALO_REACH_LENSLETS, 0), round(at) + HALO_REACH_LENSLETS)
            for at in (star.xy[0].imag, star.xy[0].real)
        )
        ours, theirs = ((each.flux[:, y, x], each.ivar[:, y, x]) for each in (cube, other))
        shift = match_halo(*ours, *theirs, cube.wavelengths_nm)
        if shift is None:
            return None, {}
        cards: Cards = {
            "CENT_REF": (self.reference.name if self.reference else name_of(other), "Cube whose halo was matched"),
            "CENTRMTH": (star.method, "How the star was found in that cube"),
            "CENT_REL": (round(shift.error_lenslets, 3), "[lenslet] Error against that cube"),
        }
        error = float(np.hypot(shift.error_lenslets, star.error_lenslets))
        return replace(shift, xy=star.xy + shift.xy, error_lenslets=error), cards

    def _own_anchor(self, survey: Survey, key: tuple[Setup, str]) -> Anchor | None:
        cubes = [
            run_step("measure_satellite_spots", survey.cubes[index]) for index in survey.anchors[key][:ANCHORS_TRIED]
        ]
        for cube in cubes:
            if star := self._by_itself(cube, "spots"):
                return cube, star
        for cube in cubes:
            if star := locate_star(cube.flux, unsaturated_ivar(cube), cube.wavelengths_nm):
                return cube, star
        return None

    def _given_anchor(self, path: Path, cube: Cube) -> Anchor:
        other = Cube.open(path)
        if difference := Setup.of(other).difference(Setup.of(cube)):
            raise InputError(path, f"cannot be the reference of {name_of(cube)}: it has {difference}")
        if "UNMIRROR" in other.cards:
            raise InputError(path, "has its columns reversed; give the cube that it was made from")
        if self.x is not None and self.y is not None:
            return other, _given(other, complex(self.x, self.y))
        if (star := self._by_itself(run_step("measure_satellite_spots", other))) is None:
            raise InputError(path, "shows neither spots nor an unocculted star; give its centre (find_star.x and y)")
        return other, star


class AlignCube(Primitive):
    """Move the star to the central lenslet in every slice, and reverse the columns where the sky is mirrored."""

    def run(self, cube: Cube) -> Cube:
        if is_finished(cube):
            return cube
        cube, star = with_measured_wcs(cube), star_positions(cube)
        if star is None:
            cube = replace(cube, cards={**cube.cards, "CENTRED": (False, "Star moved to the central lenslet?")})
        else:
            cube = run_step("centre_star", cube, x=star.real.tolist(), y=star.imag.tolist(), kernel="lanczos")
        return replace(unmirrored(cube), suffix="contrast")


def _given(cube: Cube, xy: complex) -> Position:
    error = cube.cards.get("CENT_ERR", (ERROR_FLOOR_LENSLETS,))[0]
    return Position(xy=np.full(len(cube.flux), xy), error_lenslets=float(error), method="given")
