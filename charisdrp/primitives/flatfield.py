"""Flat fields and the background."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from ..engine.primitive import Primitive, UseOfDarks
from ..errors import CharisdrpError, InputError
from ..files.cards import Cards, card_is_true
from ..hookspecs import hookimpl
from ..native.arrays import Float32
from ..native.threads import map_blocks
from ..products.background import Background, read_background
from ..products.calibration import Calibration
from ..products.cube import Cube
from ..products.flags import Flag
from ..products.header_field import light_replace
from ..products.ramp import Ramp, SharedNoise
from ..products.reference import Reference
from ..products.verdict import doubt
from .night_frames import sort_darks, split_flat_and_darks

ROWS_PER_BLOCK = 32
MIN_PIXEL_FLAT = 0.05  # a pixel that responds less is dead
MAX_DARK_CARDS = 999


class DividePixelFlat(Primitive):
    """Divide the count rate by the pixel flat."""

    def run(self, ramp: Ramp, reference: Reference) -> Ramp:
        if ramp.pixel_flat is not None or card_is_true(ramp.cards, "FLATFLD"):
            raise InputError(ramp.frame.path, "is divided by the pixel flat already; leave divide_pixel_flat out")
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
        if card_is_true(cube.cards, "LENSFLAT"):
            raise CharisdrpError("the cube is divided by the lenslet flat already; leave divide_lenslet_flat out")
        flat = np.where(reference.lenslet_flat > 0, reference.lenslet_flat, np.float32(1))
        return light_replace(
            cube,
            flux=np.divide(cube.flux, flat),
            ivar=cube.ivar * flat**2,
            covariance=None if cube.covariance is None else cube.covariance / flat[..., None, None] ** 2,
            cards={**cube.cards, "LENSFLAT": (True, "Divided by the lenslet flat?")},
        )


class CombineDarks(Primitive):
    """From the frames that come with the flat, if any: the night's new bad pixels, and the calibration's background.

    The first dark with the flat's optics sets the background's mode. Darks of other modes serve for bad pixels alone.
    """

    def use_of_darks(self) -> UseOfDarks:
        return "welcome"

    def run(self, ramps: Sequence[Ramp], calibration: Calibration) -> Calibration:
        darks = sort_darks(split_flat_and_darks(ramps)[1], calibration)
        bad_pixels = np.flatnonzero(darks.bad & calibration.reference.good_pixels)
        names = [dark.frame.path.name for dark in darks.background[:MAX_DARK_CARDS]] or ["None"]
        cards: Cards = {
            **calibration.cards,
            **{f"BKGND{number:03d}": (name, "Dark in the background") for number, name in enumerate(names, 1)},
            "NEWBAD": (len(bad_pixels), "Bad pixels that the darks add to the mask"),
            **(doubt("darks", "; ".join(darks.complaints)) if darks.complaints else {}),
            **(doubt("leftout", "; ".join(darks.left_out)) if darks.left_out else {}),
        }
        background = _average(darks.background, darks.mode.name) if darks.background else calibration.background
        return replace(calibration, background=background, bad_pixels=bad_pixels, cards=cards)


class SubtractBackground(Primitive):
    """Subtract the calibration's background, and add its variance."""

    file: Path | None = Field(None, description="A saved ramp to subtract in its place")

    def use_of_darks(self) -> UseOfDarks:
        return "unused" if self.file else "needed"

    def run(self, ramp: Ramp, calibration: Calibration) -> Ramp:
        if card_is_true(ramp.cards, "BGSUB"):
            raise InputError(ramp.frame.path, "has a background subtracted already; leave subtract_background out")
        if self.file is not None:
            background = read_background(self.file, ramp.rate.shape, calibration.mode.name)
        elif calibration.background is None:
            raise InputError(ramp.frame.path, "its calibration has no background to subtract; calibrate with darks")
        elif ramp.frame.mode is not None and ramp.frame.mode.name != calibration.background.mode_name:
            cause = f"is in {ramp.frame.mode.name}, but the background is of {calibration.background.mode_name}"
            raise InputError(ramp.frame.path, cause)
        else:
            background = calibration.background
        rate, ivar, shared_noise = background.rate, background.ivar, ramp.shared_noise
        if shared_noise is not None and background.shared_rms is not None:
            # The darks' patterns join the frame's, for the extraction to fit.
            shared_noise = SharedNoise.from_channel_rms(np.hypot(shared_noise.channel_rms, background.shared_rms))
            shared_variance = background.shared_rms[calibration.instrument.detector.column_channels] ** 2
            ivar = np.divide(ivar, np.maximum(1 - ivar * shared_variance, 1e-3), dtype=np.float32)
        if ramp.pixel_flat is not None:
            rate, ivar = rate / ramp.pixel_flat, ivar * ramp.pixel_flat**2
        return replace(
            ramp,
            rate=ramp.rate - rate,
            shared_noise=shared_noise,
            ivar=_divide(ramp.ivar * ivar, ramp.ivar + ivar),
            flags=ramp.flags | ((ivar <= 0) & (ramp.ivar > 0)) * np.uint8(Flag.BAD_PIXEL),
            cards={**ramp.cards, "BGSUB": (True, "Background subtracted?")},
        )


def _average(darks: Sequence[Ramp], mode_name: str) -> Background:
    total, weight, variance = np.zeros((3, *darks[0].rate.shape), np.float32)
    frame_weights, shared_rms = [], []
    for dark in darks:
        ivar = dark.total_ivar()
        # One weight for the whole frame: a pixel's own variance rises with its noise, and would bias the mean.
        frame_weights.append(ivar[::8].mean())
        share = (ivar > 0) * frame_weights[-1]
        total += share * dark.rate
        weight += share
        variance += _divide(share**2, ivar)
        if dark.shared_noise is not None:
            shared_rms.append(frame_weights[-1] * dark.shared_noise.channel_rms)
    return Background(
        rate=_divide(total, weight),
        ivar=_divide(weight**2, variance),
        mode_name=mode_name,
        shared_rms=np.linalg.norm(shared_rms, axis=0) / sum(frame_weights) if np.any(shared_rms) else None,
    )


def _divide(numerator: Float32, denominator: Float32) -> Float32:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [DividePixelFlat, DivideLensletFlat, CombineDarks, SubtractBackground]
