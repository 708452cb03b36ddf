"""The step that takes the star's own polarisation out of Stokes cubes."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from charisdrp import Cards, CharisdrpError, Primitive, doubt

from .images import ratio
from .stokes import Stokes, places_on_sky

MIN_SIGNAL_TO_NOISE = 10


class RemoveStarPolarisation(Primitive):
    """Subtract I times the mean Q / I and U / I of an annulus of starlight, in each slice, and record those."""

    inner_lenslets: float = Field(0.0, ge=0, description="The annulus' inner radius")
    outer_lenslets: float = Field(6.0, gt=0, description="Its outer radius; it should hold no light of the disk")

    @model_validator(mode="after")
    def _inner_first(self) -> Self:
        if self.inner_lenslets >= self.outer_lenslets:
            raise ValueError("inner_lenslets must be less than outer_lenslets")
        return self

    def run(self, stokes: Stokes) -> Stokes:
        fitted, slices = dict(stokes.fitted), dict(stokes.slices)
        radius = abs(places_on_sky(fitted["I"].shape))
        annulus = (radius >= self.inner_lenslets) & (radius <= self.outer_lenslets) & np.isfinite(fitted["I_VAR"])
        sums = {name: fitted[name].sum(axis=(1, 2), where=annulus, dtype=float) for name in ("I", "I_VAR", "Q", "U")}
        is_lit = sums["I"] > MIN_SIGNAL_TO_NOISE * np.sqrt(sums["I_VAR"])
        extent = f"between {self.inner_lenslets:g} and {self.outer_lenslets:g} lenslets"
        if not is_lit.any():
            raise CharisdrpError(f"no starlight was measured {extent}")
        for name in "QU":
            share = ratio(sums[name], sums["I"], is_lit)
            fitted[name] = fitted[name] - share.astype(np.float32)[:, None, None] * fitted["I"]
            slices[f"STAR_{name}"] = slices[f"STAR_{name}"] + share
        cards: Cards = {
            **stokes.cards,
            "STARPOL": (True, "Polarisation of the star removed?"),
            "STARRIN": (self.inner_lenslets, "Inner radius of the starlight (lenslets)"),
            "STARROUT": (self.outer_lenslets, "Outer radius of the starlight (lenslets)"),
            **({} if is_lit.all() else doubt("starpol", f"{sum(~is_lit)} slices have no starlight {extent}")),
        }
        return replace(stokes, fitted=fitted, slices=slices, cards=cards)
