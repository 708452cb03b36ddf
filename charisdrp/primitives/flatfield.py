"""Flat fields and the background."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from ..arrays import Float32
from ..data.calibration import Background, Calibration
from ..data.cube import Cube
from ..data.fits_file import open_fits
from ..data.flags import Flag
from ..data.ramp import Ramp
from ..data.reference import Reference
from ..engine.primitive import Primitive
from ..errors import InputError
from ..hookspecs import hookimpl
from ..parallel import map_blocks
from .night_frames import split_flat_and_darks

ROWS_PER_BLOCK = 32
MIN_PIXEL_FLAT = 0.05  # a pixel that responds less is dead
MAX_DARK_CARDS = 999


class DividePixelFlat(Primitive):
    """Divide the count rate by the pixel flat."""

    def run(self, ramp: Ramp, reference: Reference) -> Ramp:
        flat = reference.pixel_flat
        dead = np.divmod(np.flatnonzero(~((flat > MIN_PIXEL_FLAT) & (flat < 1 / MIN_PIXEL_FLAT))), flat.shape[1])
        if dead[0].size:
            flat = flat.copy()
            flat[dead] = 1
        rate, ivar = np.empty_like(flat), np.empty_like(flat)

        def divide(start: int, stop: int) -> None:
            rows = slice(start, stop)
            np.divide(ramp.rate[rows], flat[rows], out=rate[rows])
            np.multiply(ramp.ivar[rows], flat[rows] ** 2, out=ivar[rows])

        map_blocks(divide, len(rate), ROWS_PER_BLOCK)
        flags = ramp.flags.copy()
        ivar[dead] = 0
        flags[dead] |= np.uint8(Flag.BAD_PIXEL)
        cards = {**ramp.cards, "FLATFLD": (True, "Divided by the pixel flat?")}
        return replace(ramp, rate=rate, ivar=ivar, flags=flags, pixel_flat=flat, cards=cards)


class DivideLensletFlat(Primitive):
    """Divide each spectrum by its lenslet's transmission."""

    def run(self, cube: Cube, reference: Reference) -> Cube:
        flat = np.where(reference.lenslet_flat > 0, reference.lenslet_flat, np.float32(1))
        return replace(
            cube,
            flux=np.divide(cube.flux, flat),
            ivar=cube.ivar * flat**2,
            covariance=None if cube.covariance is None else cube.covariance / flat[..., None, None] ** 2,
            cards={**cube.cards, "LENSFLAT": (True, "Divided by the lenslet flat?")},
        )


class CombineDarks(Primitive):
    """Average the frames that come with the flat, if any, into the calibration's background."""

    def run(self, ramps: Sequence[Ramp], calibration: Calibration) -> Calibration:
        darks = split_flat_and_darks(ramps)[1]
        comment = "Dark in the background"
        if not darks:
            return replace(calibration, cards={**calibration.cards, "BKGND001": ("None", comment)})
        mode = darks[0].frame.mode or calibration.mode
        total, weight, variance = np.zeros((3, *darks[0].rate.shape), np.float32)
        for dark in darks:
            if (dark.frame.mode or mode).name != mode.name or mode.optics != calibration.mode.optics:
                expected = mode.name if mode.optics == calibration.mode.optics else calibration.mode.name
                raise InputError(dark.frame.path, f"is a dark in {(dark.frame.mode or mode).name}, not in {expected}")
            ivar = dark.total_ivar()
            # One weight for the whole frame: a pixel's own variance rises with its noise, and would bias the mean.
            share = (ivar > 0) * ivar[::8].mean()
            total += share * dark.rate
            weight += share
            variance += _divide(share**2, ivar)
        background = Background(rate=_divide(total, weight), ivar=_divide(weight**2, variance), mode_name=mode.name)
        names = {f"BKGND{n:03d}": (dark.frame.path.name, comment) for n, dark in enumerate(darks[:MAX_DARK_CARDS], 1)}
        return replace(calibration, background=background, cards={**calibration.cards, **names})


class SubtractBackground(Primitive):
    """Subtract the calibration's background, and add its variance."""

    file: Path | None = Field(None, description="A saved ramp to subtract in its place")

    def run(self, ramp: Ramp, calibration: Calibration) -> Ramp:
        if self.file is not None:
            rate, ivar = _read_background(self.file, ramp.rate.shape)
        elif calibration.background is None:
            raise InputError(ramp.frame.path, "its calibration has no background to subtract; calibrate with darks")
        elif ramp.frame.mode is not None and ramp.frame.mode.name != calibration.background.mode_name:
            cause = f"is in {ramp.frame.mode.name}, but the background is of {calibration.background.mode_name}"
            raise InputError(ramp.frame.path, cause)
        else:
            rate, ivar = calibration.background.rate, calibration.background.ivar
        if ramp.pixel_flat is not None:
            rate, ivar = rate / ramp.pixel_flat, ivar * ramp.pixel_flat**2
        return replace(
            ramp,
            rate=ramp.rate - rate,
            ivar=_divide(ramp.ivar * ivar, ramp.ivar + ivar),
            flags=ramp.flags | ((ivar <= 0) & (ramp.ivar > 0)) * np.uint8(Flag.BAD_PIXEL),
            cards={**ramp.cards, "BGSUB": (True, "Background subtracted?")},
        )


def _divide(numerator: Float32, denominator: Float32) -> Float32:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def _read_background(path: Path, shape: tuple[int, ...]) -> tuple[Float32, Float32]:
    with open_fits(path) as hdus:
        images = [np.array(hdu.data, np.float32) for hdu in hdus if hdu.is_image and hdu.shape == shape][:2]
    if len(images) < 2:
        raise InputError(path, f"lacks a count rate and its inverse variance of the shape {shape}")
    rate, ivar = images
    if np.isinf(ivar).any():  # charis-dep up to 2.0.1 stored a background's variance, infinite where masked
        ivar = _divide(np.ones_like(ivar), ivar)
    usable = np.isfinite(rate + ivar) & (ivar >= 0)
    return np.where(usable, rate, 0), np.where(usable, ivar, 0)


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [DividePixelFlat, DivideLensletFlat, CombineDarks, SubtractBackground]
