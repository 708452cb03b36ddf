"""Bad pixels."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from charisdrp import Flag, Primitive, Ramp, Reference


class RepairBadPixels(Primitive):
    """Mask the pixels whose flat is far from 1, and fill all masked pixels in along the dispersion.

    They keep an inverse variance of 0, so the filled values show in a saved ramp but never enter a fit.
    """

    flat_tolerance: float = Field(0.1, gt=0, description="Mask where the pixel flat is further than this from 1")
    reach_px: int = Field(5, ge=1, le=50, description="How far above and below to look for a good pixel")

    def run(self, ramp: Ramp, reference: Reference) -> Ramp:
        flat = reference.pixel_flat
        sound = (flat > 1 - self.flat_tolerance) & (flat < 1 + self.flat_tolerance)
        ivar = ramp.ivar * sound
        bad, width = np.flatnonzero(ivar <= 0), ivar.shape[1]
        total, weight = np.zeros((2, len(bad)), np.float32)
        # Neighbouring columns belong to other lenslets, so only the pixel's own column tells its value.
        for direction in (-width, width):
            wanting = np.arange(len(bad))
            for distance in range(1, self.reach_px + 1):
                source = bad[wanting] + distance * direction
                found = (source >= 0) & (source < ivar.size) & (ivar.take(source, mode="clip") > 0)
                total[wanting[found]] += ramp.rate.take(source[found]) / distance
                weight[wanting[found]] += 1 / distance
                wanting = wanting[~found]
        rate = ramp.rate.copy()
        rate.put(bad, np.divide(total, weight, out=total, where=weight > 0))
        return replace(
            ramp,
            rate=rate,
            ivar=ivar,
            flags=ramp.flags | ~sound * np.uint8(Flag.BAD_PIXEL),
            cards={**ramp.cards, "FIXBPIX": (True, "Masked pixels filled in?")},
        )
