"""Steps that remove noise from a ramp, and poor values from a cube."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ..data.calibration import Calibration
from ..data.cards import Cards
from ..data.cube import Cube
from ..data.flags import Flag
from ..data.ramp import Ramp
from ..engine.primitive import Primitive
from ..errors import InputError
from ..extraction.repair import fill_from_neighbours, find_poor_values
from ..extraction.suppression import SAMPLE_STRIDE, fit_read_noise
from ..hookspecs import hookimpl
from .extractors import fit_in_cutouts


class SuppressReadNoise(Primitive):
    """Subtract the read noise that the channels share, as the residuals of a first chi-squared extraction show it."""

    faintest_percent: float = Field(70, gt=0, le=100, description="Use this share of the pixels, the faintest")
    background: bool = Field(
        False, description="Also subtract each microspectrum's undispersed background, for extractors that fit none"
    )

    def run(self, ramp: Ramp, calibration: Calibration) -> Ramp:
        detector = calibration.instrument.detector
        if detector.channels < 4 or detector.channels % 2:
            raise InputError(
                ramp.frame.path, f"{calibration.instrument.name} has no pairs of channels that share noise"
            )
        cutouts = fit_in_cutouts(ramp, calibration, None, background=True)
        residual = cutouts.fit(ramp.rate, refinements=0).residual
        model = ramp.rate - residual
        faint = model <= np.percentile(model[::SAMPLE_STRIDE], self.faintest_percent)
        flat = np.float32(1) if ramp.pixel_flat is None else ramp.pixel_flat
        noise = fit_read_noise(residual * flat, faint & (ramp.ivar > 0), detector.channels)

        ivar, read_variance = ramp.ivar, ramp.read_variance
        if read_variance is not None and ramp.shared_noise is None:
            lowered = np.clip(noise.remaining_variance, 1e-3 * read_variance, read_variance)
            gone = (read_variance - lowered)[detector.column_channels].astype(np.float32) / flat**2
            ivar, read_variance = ivar / np.maximum(1 - ivar * gone, np.float32(1e-3)), lowered
        cards: Cards = {
            **ramp.cards,
            "REDUCERN": (True, "Correlated read noise removed?"),
            "RNPCTPIX": (float(self.faintest_percent), "Percent of the pixels used to measure it"),
        }
        rate = ramp.rate - noise.image / flat
        if self.background:
            rate -= cutouts.background_image(cutouts.fit(rate, refinements=1).residual)
            cards = {**cards, "FITBKGND": (True, "Undispersed background fitted?")}
        return replace(ramp, rate=rate, ivar=ivar, read_variance=read_variance, shared_noise=None, cards=cards)


class SmoothAndMask(Primitive):
    """Mask the values that are far noisier than their neighbours', and show the neighbours' mean in their place."""

    max_variance_ratio: float = Field(10, gt=1, description="To the median of the touching lenslets")

    def run(self, cube: Cube, calibration: Calibration) -> Cube:
        lenslets, grid = calibration.lenslets, calibration.instrument.grid
        rows = np.full(grid.shape[0] * grid.shape[1] + 1, -1)  # the last answers to "no neighbour"
        rows[lenslets] = np.arange(len(lenslets))
        neighbours = rows[grid.neighbours(lenslets)]
        poor = find_poor_values(calibration.from_grid(cube.ivar), neighbours, self.max_variance_ratio)
        flux = calibration.to_grid(fill_from_neighbours(calibration.from_grid(cube.flux), poor, neighbours))
        masked = calibration.to_grid(poor)
        return replace(
            cube,
            flux=flux,
            ivar=cube.ivar * ~masked,
            flags=cube.flags | masked * np.uint8(Flag.INTERPOLATED),
            cards={
                **cube.cards,
                "MASKIVAR": (True, "Poor values masked and interpolated?"),
                "INTPFRAC": (float(poor.mean()), "Share of the values interpolated"),
            },
        )


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [SuppressReadNoise, SmoothAndMask]
