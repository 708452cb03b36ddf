"""Steps that remove noise from a ramp, and poor values from a cube."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from ..algorithms.extraction.repair import fill_from_neighbours, find_poor_values
from ..algorithms.extraction.suppression import ROWS_PER_BLOCK, SAMPLE_STRIDE, fit_read_noise
from ..engine.primitive import Primitive
from ..errors import InputError
from ..files.cards import Cards
from ..hookspecs import hookimpl
from ..native.arrays import Float32
from ..native.threads import map_blocks
from ..products.calibration import Calibration
from ..products.cube import Cube
from ..products.flags import Flag
from ..products.header_field import light_replace
from ..products.ramp import Ramp
from .cutouts import fit_in_cutouts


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
        model = np.abs(ramp.rate - residual)  # a wild pixel can make it far below zero
        faint = model <= np.percentile(model[::SAMPLE_STRIDE], self.faintest_percent)
        if ramp.pixel_flat is not None:
            residual *= ramp.pixel_flat
        noise = fit_read_noise(residual, faint & (ramp.ivar > 0), detector.channels)

        read_variance, gone = ramp.read_variance, np.zeros(detector.channels)
        if read_variance is not None and ramp.shared_noise is None:
            lowered = np.clip(noise.remaining_variance, 1e-3 * read_variance, read_variance)
            read_variance, gone = lowered, read_variance - lowered
        rate, ivar = _without(ramp, noise.image, gone[detector.column_channels].astype(np.float32))
        cards: Cards = {
            **ramp.cards,
            "REDUCERN": (True, "Correlated read noise removed?"),
            "RNPCTPIX": (float(self.faintest_percent), "Percent of the pixels used to measure it"),
        }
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
        return light_replace(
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


def _without(ramp: Ramp, noise: Float32, column_variance: Float32) -> tuple[Float32, Float32]:
    """Rate and inverse variance less some noise and its variance, both from before the pixel flat."""
    rate, ivar = np.empty_like(ramp.rate), np.empty_like(ramp.ivar)

    def subtract(start: int, stop: int) -> None:
        rows = slice(start, stop)
        flat = np.float32(1) if ramp.pixel_flat is None else ramp.pixel_flat[rows]
        rate[rows] = ramp.rate[rows] - noise[rows] / flat
        ivar[rows] = ramp.ivar[rows] / np.maximum(1 - ramp.ivar[rows] * column_variance / flat**2, np.float32(1e-3))

    map_blocks(subtract, len(rate), ROWS_PER_BLOCK)
    return rate, ivar


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [SuppressReadNoise, SmoothAndMask]
