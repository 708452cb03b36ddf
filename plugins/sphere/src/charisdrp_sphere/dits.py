"""From finished frames to a ramp, in counts per frame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from charisdrp import Cards, Flag, InputError, Primitive, Ramp, Reads, map_blocks

from .cards import exposure_cards

ROWS_PER_BLOCK = 32


class _Dits(Primitive):
    gain: float | None = Field(None, ge=1e-3, le=1e6, description="Electrons per count; by default the detector's")
    read_noise_counts: float = Field(6.0, ge=1e-3, le=1e6, description="Of one frame")
    noise_fraction: float = Field(0.0, ge=0, le=1, description="Error added in quadrature, as a share of the counts")
    saturation_counts: float = Field(40_000.0, gt=0, description="Mask a pixel that passes this in any frame")

    def _average(self, reads: Reads, dits: range) -> Ramp:
        gain = self.gain or reads.frame.instrument.detector.gain
        rate = np.array(reads.images[dits[0]], np.float32)
        saturated = rate > self.saturation_counts
        with np.errstate(invalid="ignore", over="ignore"):
            for index in dits[1:]:
                image = reads.images[index]
                rate += image
                saturated |= image > self.saturation_counts
        ivar, flags = np.empty_like(rate), np.empty(rate.shape, np.uint8)

        def finish(start: int, stop: int) -> None:
            rows = slice(start, stop)
            broken = ~np.isfinite(rate[rows])
            mean = rate[rows]
            mean[broken] = 0
            mean /= len(dits)
            # From the counts as detected, so that a background keeps its photon noise once it is subtracted.
            variance = (np.maximum(mean, 0) / gain + self.read_noise_counts**2) / len(dits)
            if self.noise_fraction:
                variance += (self.noise_fraction * mean) ** 2
            np.divide(~(broken | saturated[rows]), variance, out=ivar[rows])
            flags[rows] = broken * np.uint8(Flag.BAD_PIXEL) | saturated[rows] * np.uint8(Flag.SATURATED)

        map_blocks(finish, len(rate), ROWS_PER_BLOCK)
        cards: Cards = {
            **reads.cards,
            "BGSUB": (False, "Background subtracted?"),
            "GAIN": (gain, "[electron/count] Assumed for the photon noise"),
            "RN_RAW": (self.read_noise_counts, "[count] Assumed read noise of a frame"),
            "NOISEFAC": (self.noise_fraction, "Error added, as a share of the counts"),
            "SATFRAC": (np.count_nonzero(saturated) / saturated.size, "Share of the pixels that saturated"),
        }
        return Ramp(frame=reads.frame, rate=rate, ivar=ivar, flags=flags, cards=cards)


class AverageDits(_Dits):
    """Average the finished frames of a file."""

    def run(self, reads: Reads) -> Ramp:
        return self._average(reads, range(len(reads.images)))


class SplitDits(_Dits):
    """Reduce each finished frame of a file by itself, with its own time and angles; names end in `_DIT_000` on."""

    only: int | None = Field(None, ge=0, description="The one frame to reduce, counted from 0; by default all")

    def run(self, reads: Reads) -> Iterator[Ramp]:
        count = len(reads.images)
        if self.only is not None and self.only >= count:
            raise InputError(reads.frame.path, f"holds {count} frames, so none has the number {self.only}")
        for index in range(count) if self.only is None else [self.only]:
            dits = range(index, index + 1)
            alone = replace(reads, cards={**reads.cards, **exposure_cards(reads.frame, dits, count)})
            yield replace(self._average(alone, dits), tag=f"_DIT_{index:03d}")
