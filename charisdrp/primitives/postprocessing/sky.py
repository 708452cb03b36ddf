"""Subtracts the sky from a cube."""

from pathlib import Path

import numpy as np
from pydantic import Field

from ...algorithms.registration.variance import masked_covariance, reciprocal
from ...engine.primitive import Primitive
from ...errors import InputError
from ...files.cards import Cards, card_is_true, card_text
from ...products.cube import Cube
from ...products.header_field import light_replace
from .cubes import field_mask, frame_name


class SubtractSky(Primitive):
    """Subtract a cube of blank sky that was extracted in the same way, and add its variance."""

    sky: Path = Field(description="The sky cube's file")
    scale: float = Field(1.0, gt=0, le=1000, description="Factor on the sky; cubes are rates, so not for exposure time")

    def run(self, cube: Cube) -> Cube:
        sky = Cube.open(self.sky)
        self._require_match(cube, sky)
        usable = (cube.ivar > 0) & (sky.ivar > 0)
        sky_variance = self.scale**2 * reciprocal(sky.ivar, usable)
        covariance = cube.covariance
        if covariance is not None:
            if sky.covariance is not None:
                added = self.scale**2 * sky.covariance
            else:
                added = sky_variance.transpose(1, 2, 0)[..., None] * np.eye(len(sky.flux), dtype=np.float32)
            covariance = masked_covariance(covariance + added, usable)
        field = field_mask(cube)
        cards: Cards = {
            "SKYFILE": (self.sky.name, "Sky cube subtracted"),
            "SKYSCALE": (self.scale, "Factor on the sky cube"),
        }
        return light_replace(
            cube,
            flux=np.where(field, cube.flux - self.scale * sky.flux, 0),
            ivar=reciprocal(reciprocal(cube.ivar, usable) + sky_variance, usable),
            flags=cube.flags | sky.flags * field,
            covariance=covariance,
            cards={**cube.cards, **cards},
        )

    def _require_match(self, cube: Cube, sky: Cube) -> None:
        if sky.flux.shape != cube.flux.shape or not np.allclose(sky.wavelengths_nm, cube.wavelengths_nm, rtol=1e-6):
            raise InputError(self.sky, f"has other slices or lenslets than the cube of {frame_name(cube)}")
        for keyword in ("FILTNAME", "CUBEMODE"):
            ours, theirs = card_text(cube.cards, keyword), card_text(sky.cards, keyword)
            if ours and theirs and ours.lower() != theirs.lower():
                raise InputError(self.sky, f"has {keyword} {theirs!r}, but the cube of {frame_name(cube)} has {ours!r}")
        if earlier := card_text(cube.cards, "SKYFILE"):
            raise InputError(self.sky, f"is a second sky: {earlier} is subtracted from {frame_name(cube)} already")
        if any(card_is_true(each.cards, "CENTRED") for each in (cube, sky)):
            raise InputError(self.sky, "must be subtracted lenslet by lenslet: neither cube may be centred yet")
