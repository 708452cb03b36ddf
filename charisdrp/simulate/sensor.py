"""From the light on the detector to raw reads, with the faults of an H2RG (Brandt et al. 2017, section 3)."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..native.arrays import Float32, Float64, Floats, Mask
from ..products.reference import Reference
from .settings import Electronics

RESET_COUNTS = 12_000
RESET_SPREAD_COUNTS = 400
DECAY_SECONDS = 0.0211
DEAD_BELOW_RESPONSE = 0.8
HOT_RATE_RANGE = (10.0, 1000.0)
COSMIC_RAY_RANGE_COUNTS = (200.0, 10_000.0)
TELEGRAPH_RANGE_COUNTS = (20.0, 200.0)
TELEGRAPH_SWITCH_CHANCE = 0.2
SPILL_SHARES = np.array([(0.04, 0.18, 0.04), (0.18, 0.0, 0.18), (0.04, 0.18, 0.04)])


class Sensor:
    """One detector: what stays the same from frame to frame comes from `random`, all else from each frame's own."""

    def __init__(self, reference: Reference, electronics: Electronics, random: np.random.Generator) -> None:
        self.reference = reference
        self.electronics = electronics
        self.detector = detector = reference.instrument.detector
        self._hot_random, self._reset_random, self._telegraph_random = random.spawn(3)
        self.couplings = random.normal(1, electronics.coupling_spread, detector.channels)
        for parity in range(min(2, detector.channels)):
            self.couplings[parity::2] /= np.sqrt(np.mean(self.couplings[parity::2] ** 2))
        self._ticks_per_row = max(detector.ticks_per_row, detector.channel_width_px)
        (rows, columns), border = detector.shape, detector.border_px
        self.sees_light: Mask = np.zeros(detector.shape, bool)
        self.sees_light[border : rows - border, border : columns - border] = True

    @cached_property
    def dark_rate(self) -> Float32:
        """Counts per read. A masked pixel that is not dead is hot."""
        hot = ~self.reference.good_pixels & (self.reference.pixel_flat >= DEAD_BELOW_RESPONSE)
        hot |= self._hot_random.random(hot.shape, np.float32) < self.electronics.new_hot_pixel_share
        rate = np.zeros(hot.shape, np.float32)
        rate[hot] = _log_uniform(self._hot_random, HOT_RATE_RANGE, int(hot.sum()))
        return rate

    @cached_property
    def telegraph_counts(self) -> Float32:
        """How far each pixel's upper level lies above its lower; 0 in all but the telegraph pixels."""
        counts, random = np.zeros(self.detector.shape, np.float32), self._telegraph_random
        chosen = (random.random(counts.shape, np.float32) < self.electronics.telegraph_pixel_share) & self.sees_light
        counts[chosen] = _log_uniform(random, TELEGRAPH_RANGE_COUNTS, int(chosen.sum()))
        return counts

    def charge_rate(self, light: Floats) -> Float32:
        """Counts per read that each pixel collects."""
        rate = np.maximum(light * np.nan_to_num(self.reference.pixel_flat), 0) + self.dark_rate
        rate[:, self.detector.column_channels == self.electronics.blind_channel] = 0
        return (rate * self.sees_light).astype(np.float32)

    def reads(self, lights: Iterable[Floats], random: np.random.Generator) -> Iterator[NDArray[np.uint16]]:
        """One read for the light of each interval; read k is k intervals after the reset."""
        detector, electronics = self.detector, self.electronics
        charge, light = np.zeros(detector.shape, np.float32), None
        telegraph = np.flatnonzero(self.telegraph_counts)
        raised = random.random(len(telegraph)) < 0.5
        for index, present in enumerate(lights):
            if present is not light:
                light = present
                # A pixel that fills up many times over in one interval looks the same if it does so more often.
                electron_rate = np.minimum(self.charge_rate(light), 100 * electronics.full_well_counts) * detector.gain
            charge += random.poisson(electron_rate).astype(np.float32) / np.float32(detector.gain)
            self._add_cosmic_rays(charge, random)
            self._spill(charge)
            read = self._response(charge) + self._reset_level
            read += np.float32(electronics.read_noise_counts) * random.standard_normal(detector.shape, np.float32)
            read += self.shared_noise(random)
            offsets = random.normal(0, electronics.channel_offset_counts, detector.channels).astype(np.float32)
            read += offsets[detector.column_channels]
            raised ^= random.random(len(telegraph)) < TELEGRAPH_SWITCH_CHANCE
            read.flat[telegraph] += raised * self.telegraph_counts.flat[telegraph]
            if index == 0:
                read += self._first_read_decay(random)
            yield np.rint(read, out=read).clip(0, np.iinfo(np.uint16).max).astype(np.uint16)

    def spoil(self, reads: Iterable[NDArray[np.uint16]]) -> Iterator[NDArray[np.uint16]]:
        """The reads, with the faults of their transfer."""
        before = None
        for number, read in enumerate(reads, 1):
            if number == self.electronics.zero_read:
                read[len(read) // 2 :] = 0
            before = before if number == self.electronics.repeated_read and before is not None else read
            yield before

    def finished_image(self, light: Floats, random: np.random.Generator) -> Float32:
        """The counts of one interval, from a linear detector whose noise is all white."""
        counts = random.poisson(self.charge_rate(light) * self.detector.gain) / self.detector.gain
        return random.normal(counts, self.electronics.read_noise_counts).astype(np.float32)

    def shared_noise(self, random: np.random.Generator) -> Float32:
        """One read's even and odd pattern, each a series in time, as the channels see them."""
        detector = self.detector
        ticks = detector.shape[0] * self._ticks_per_row
        real, imaginary = random.standard_normal((2, 2, len(self._shared_amplitudes)))
        series = np.fft.irfft(self._shared_amplitudes * (real + 1j * imaginary), ticks) * (ticks / 2)
        series *= np.array(self.electronics.shared_noise_counts)[:, None]
        by_row = np.hstack(list(series.astype(np.float32).reshape(2, detector.shape[0], -1)))
        channels = detector.column_channels
        patterns = by_row.take(channels % 2 * self._ticks_per_row + detector.column_ticks, axis=1)
        return patterns * self.couplings[channels].astype(np.float32)

    @cached_property
    def _shared_amplitudes(self) -> Float64:
        """A spectrum of unit power: a white floor, 1/f, and lines at 120 Hz and between 1 and 10 kHz."""
        hertz = np.fft.rfftfreq(self.detector.shape[0] * self._ticks_per_row, self.detector.seconds_per_tick)[1:]
        parts = [np.ones_like(hertz), 1 / hertz]
        parts += [1 / (1 + ((hertz - line) / 20) ** 2) for line in (120, 1700, 4300, 8900)]
        power = np.array([0.3, 0.2, 0.05, 0.15, 0.15, 0.15]) @ [part / part.sum() for part in parts]
        return np.sqrt(np.r_[0, power])

    @cached_property
    def _reset_level(self) -> Float32:
        return RESET_COUNTS + RESET_SPREAD_COUNTS * self._reset_random.standard_normal(self.detector.shape, np.float32)

    def _first_read_decay(self, random: np.random.Generator) -> Float64:
        """Each channel has its own amplitude, and the reference pixels have one more."""
        detector = self.detector
        amplitudes = self.electronics.first_read_decay_counts * random.normal(1, 0.2, detector.channels + 1)
        ticks = np.arange(detector.shape[0])[:, None] * self._ticks_per_row + detector.column_ticks
        decay = np.exp(-ticks * detector.seconds_per_tick / DECAY_SECONDS)
        return decay * np.where(self.sees_light, amplitudes[detector.column_channels], amplitudes[-1])

    def _add_cosmic_rays(self, charge: Float32, random: np.random.Generator) -> None:
        hits = random.integers(charge.size, size=random.poisson(self.electronics.cosmic_ray_share * charge.size))
        counts = _log_uniform(random, COSMIC_RAY_RANGE_COUNTS, len(hits))
        charge.flat[hits] += counts * self.sees_light.flat[hits]

    def _spill(self, charge: Float32) -> None:
        """Hand each full pixel's excess to its neighbours. What a full neighbour cannot take is lost."""
        full_well = self.electronics.full_well_counts
        if charge.max() <= full_well:
            return
        rows, columns = np.nonzero(charge > full_well)
        excess = charge[rows, columns] - full_well
        for (down, right), share in np.ndenumerate(SPILL_SHARES):
            row = np.clip(rows + down - 1, 0, charge.shape[0] - 1)
            column = np.clip(columns + right - 1, 0, charge.shape[1] - 1)
            charge[row, column] += share * excess * self.sees_light[row, column]
        np.minimum(charge, full_well, out=charge)

    def _response(self, charge: Float32) -> Float32:
        counts = charge.copy()
        if self.electronics.nonlinear:
            limit, (linear, square, cube) = self.detector.linear_limit_counts, self.detector.nonlinearity
            bent = charge > limit
            above = charge[bent] - limit
            counts[bent] = limit + above * (linear + above * (square + above * cube))
        return counts


def _log_uniform(random: np.random.Generator, bounds: tuple[float, float], count: int) -> Float64:
    return np.exp(random.uniform(np.log(bounds[0]), np.log(bounds[1]), count))
