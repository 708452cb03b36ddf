"""Exposures of a small detector with a known rate."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from charisdrp import Frame, Reads
from charisdrp.instruments import MINI

DETECTOR = replace(MINI.detector, shape=(136, 384), channels=16, ticks_per_row=32, decay_seconds=0.005)
WELL = 53_000


@dataclass
class Exposure:
    images: np.ndarray
    rate: np.ndarray
    couplings: np.ndarray
    hit: np.ndarray
    detector: object

    @property
    def reads(self):
        instrument = replace(MINI, detector=self.detector)
        frame = Frame(path=Path("made.fits"), instrument=instrument, header=fits.Header(), mode=None)
        return Reads(frame=frame, images=list(self.images), cards={"OBJECT": ("made", "")})

    def pulls(self, ramp):
        """Error over stated sigma, with the best-fit patterns removed; NaN where there is no weight."""
        rows, channels = self.detector.shape[0], self.detector.channels
        error = (ramp.rate - self.rate).reshape(rows, channels, -1).astype(float)
        weight = ramp.ivar.reshape(error.shape).astype(float)
        freedom = np.ones_like(error)
        for parity in range(2 if ramp.shared_noise else 0):
            coupling, part = self.couplings[parity::2, None], np.s_[:, parity::2]
            total = (weight[part] * coupling**2).sum(axis=1, keepdims=True) + 1e-30
            error[part] -= coupling * (weight[part] * coupling * error[part]).sum(axis=1, keepdims=True) / total
            freedom[part] = np.maximum(1 - weight[part] * coupling**2 / total, 1e-9)
        return np.where(weight > 0, error * np.sqrt(weight / freedom), np.nan).reshape(self.rate.shape)


def _expose(
    reads=12,
    *,
    brightest=3000,
    rate=None,
    noise=7,
    shared=(30, 12),
    hits=0,
    decay=300,
    seed=0,
    light=None,
    sky=0,
    **changes,
):
    """By default half the pixels are dark, and the rest have rates spread evenly in log up to `brightest`.

    `light` multiplies the rate in the interval before each read; `sky` is steady. The true rate is then the slope of a
    line through the reads.
    """
    detector = replace(DETECTOR, **changes)
    random = np.random.default_rng(seed)
    (rows, columns), border, channel = detector.shape, detector.border_px, detector.column_channels
    lit = np.pad(np.ones((rows - 2 * border, columns - 2 * border), bool), border)
    if rate is None:
        rate = np.where(random.random(lit.shape) < 0.5, 0.2, brightest ** random.random(lit.shape))
    rates = np.array([(rate * factor + sky) * lit for factor in (np.ones(reads) if light is None else light)])
    rate = (
        rates[0] if light is None else np.tensordot(np.polyfit(range(reads), np.eye(reads), 1)[0], rates.cumsum(0), 1)
    )
    couplings = random.uniform(0.6, 1.4, detector.channels)
    ticks = np.arange(rows)[:, None] * detector.ticks_per_row + detector.column_ticks
    amplitude = np.where(lit, random.normal(1, 0.15, detector.channels)[channel], 0.7) * decay
    bias, charge, hit = random.normal(9000, 500, lit.shape), np.zeros(lit.shape), np.zeros(lit.shape, bool)
    images = np.empty((reads, rows, columns), np.float32)
    for index in range(reads):
        charge += random.poisson(rates[index] * detector.gain) / detector.gain
        if hits and index:
            struck = (random.random(lit.shape) < hits / (reads - 1)) & lit
            charge[struck] += random.uniform(700, 5000, struck.sum())
            hit |= struck
        if charge.max() > WELL:
            charge = np.minimum(charge + ndimage.uniform_filter(np.maximum(charge - WELL, 0), 3) * lit, WELL)
        above = np.maximum(charge - 5000, 0)
        image = bias + charge - above * (0.005 + above * (1.8e-6 + above * 2e-11))
        image += np.broadcast_to(noise, detector.channels)[channel] * random.standard_normal(lit.shape)
        image += random.normal(0, 20, detector.channels)[channel] * (border > 0)
        series = 0.9 * random.standard_normal((2, ticks.max() + 1))
        series += 0.62 * np.sin(np.arange(ticks.max() + 1) / 130 + random.uniform(0, 7, (2, 1)))
        image += (series * np.c_[list(shared)])[channel % 2, ticks] * couplings[channel]
        if index == 0:
            image += amplitude * np.exp(-ticks * detector.seconds_per_tick / (1.2 * DETECTOR.decay_seconds))
        images[index] = np.rint(image)
    return Exposure(images, rate, couplings, hit, detector)


@pytest.fixture(scope="session")
def expose():
    return _expose
