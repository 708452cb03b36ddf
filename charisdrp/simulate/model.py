"""An analytic model of a spectrograph like CHARIS, for any detector size and lenslet grid."""

import numpy as np

from ..algorithms.optics.psflets import OVERSAMPLING, Psflets
from ..algorithms.optics.solution import POWERS, WavelengthSolution
from ..algorithms.readout.detector import Detector
from ..native.arrays import Float32, Float64, Mask
from ..products.instrument import Instrument, Mode
from .atmosphere import CARBON_DIOXIDE_BANDS, WATER_BANDS, optical_depth

PITCH_PX = 15.02
LATTICE_ANGLE = np.arctan(0.5)
SPECTRUM_LENGTH_PX = 28.0
REGIONS = 5
PSFLET_SIDE_PX = 14
PSFLET_WAVELENGTHS = 5
# In pixels at the edge of the detector, for x and for y, by the powers of u and v.
DISTORTION_PX = {
    (2, 0): (1.2, 0.8),
    (1, 1): (-1.8, -2.0),
    (0, 2): (-1.2, 2.0),
    (3, 0): (0.3, 0.1),
    (2, 1): (0.3, -0.3),
    (1, 2): (0.3, 0.0),
    (0, 3): (0.15, -0.3),
}


def wavelength_solution(instrument: Instrument, mode: Mode) -> WavelengthSolution:
    """A turned lattice with mild distortion; y falls with wavelength."""
    rows, columns = instrument.detector.shape
    low_nm, high_nm = mode.range_nm
    along = np.linspace(-0.6, 0.6, 25)  # -0.5 and 0.5 are the ends of the band
    cosine, sine = PITCH_PX * np.cos(LATTICE_ANGLE), PITCH_PX * np.sin(LATTICE_ANGLE)
    coefficients = np.zeros((len(along), 2, len(POWERS)))
    coefficients[:, :, POWERS.index((1, 0))] = np.outer(1 + 4e-4 * along, (-cosine, -sine))
    coefficients[:, :, POWERS.index((0, 1))] = np.outer(1 + 4e-4 * along, (-sine, cosine))
    half_width_lenslets = min(rows, columns) / 2 / PITCH_PX
    for power, edge_px in DISTORTION_PX.items():
        coefficients[:, :, POWERS.index(power)] = np.divide(edge_px, half_width_lenslets ** sum(power))
    coefficients[:, 0, 0] = columns / 2 + 1.3 - 0.3 * along
    coefficients[:, 1, 0] = rows / 2 - 2.6 - SPECTRUM_LENGTH_PX * (0.95 * along + 0.03 * along**2 + 0.2 * along**3)
    return WavelengthSolution(np.sqrt(low_nm * high_nm) * (high_nm / low_nm) ** along, coefficients)


def psflets(mode: Mode) -> Psflets:
    """A core that widens with wavelength and toward the middle of the detector, a shoulder to one side, and wings."""
    wavelengths_nm = np.linspace(*mode.range_nm, PSFLET_WAVELENGTHS).round()
    microns, down, across = np.meshgrid(wavelengths_nm / 1000, *[np.linspace(-1, 1, REGIONS)] * 2, indexing="ij")
    core_px = (0.26 + 0.2 * microns) * (1 - 0.04 * (across**2 + down**2) + 0.02 * across)
    level = np.zeros_like(core_px)
    parts = (  # share of the light, sigma in x and in y, offset in x and in y
        (0.70, 1.08 * core_px, 0.92 * core_px, level, level),
        (0.20, 1.8 * core_px, 1.7 * core_px, -0.45 + 0.1 * across, -0.35 + 0.15 * down),
        (0.10, 2.6 + level, 2.6 + level, level - 0.3, level - 0.3),
    )
    images = sum(
        share * _pixel_profile(sigma_y, y)[..., :, None] * _pixel_profile(sigma_x, x)[..., None, :]
        for share, sigma_x, sigma_y, x, y in parts
    )
    return Psflets(wavelengths_nm, np.asarray(images, np.float32))


def _pixel_profile(sigma_px: Float64, centre_px: Float64) -> Float64:
    """A Gaussian, cut off inside the stamp, summed over one pixel about each sample; each phase sums to 1."""
    samples = PSFLET_SIDE_PX * OVERSAMPLING
    offsets = np.arange(samples) - samples // 2
    profile = np.exp(-0.5 * ((offsets / OVERSAMPLING - centre_px[..., None]) / sigma_px[..., None]) ** 2)
    profile *= np.clip((samples // 2 - OVERSAMPLING // 2 - 1 - np.abs(offsets)) / OVERSAMPLING, 0, 1)
    within_pixel = np.abs(offsets[:, None] - offsets) <= OVERSAMPLING // 2
    return profile / profile.sum(axis=-1, keepdims=True) @ within_pixel


def lenslet_flat(instrument: Instrument, mode: Mode) -> Float32:
    """0 outside the field. As in CHARIS, the spectra at the top and the bottom of the field run off the detector."""
    u, v = instrument.grid.coordinates()
    (x,), (y,) = wavelength_solution(instrument, mode).positions(np.sqrt(np.prod(mode.range_nm)), u, v)
    rows, columns = instrument.detector.shape
    in_field = (np.minimum(x, columns - 1 - x) > 8) & (np.minimum(y, rows - 1 - y) > 12)
    flat = 1 + 0.03 * (x / columns - y / rows) + np.random.default_rng(1).normal(0, 0.025, u.shape)
    return np.where(in_field, flat / np.median(flat[in_field]), 0).astype(np.float32)


def throughput(mode: Mode) -> Float64:
    """(samples, 2): wavelength in nm, and the throughput of a filter with soft edges under the atmosphere."""
    low_nm, high_nm = mode.range_nm
    wavelengths_nm = np.arange(low_nm - 100, high_nm + 100, 0.5)
    inside_nm = np.minimum(wavelengths_nm - low_nm, high_nm - wavelengths_nm)
    passband = 0.5 + 0.5 * np.tanh((inside_nm - 16) / 9)
    sky = np.exp(-optical_depth(wavelengths_nm, WATER_BANDS + CARBON_DIOXIDE_BANDS))
    return np.column_stack([wavelengths_nm, passband * sky * (0.95 + 0.015 * np.sin(wavelengths_nm / 11))])


def pixel_maps(detector: Detector) -> tuple[Mask, Float32]:
    """Which pixels are good, and the pixel flat. Of the 0.6 % that are bad, half are dead, some in clumps."""
    random = np.random.default_rng(2)
    flat = 1 + 0.015 * random.standard_normal(detector.shape, np.float32)
    draw = random.random(detector.shape, np.float32)
    clumps = draw > 1 - 2.5e-4
    clumps |= np.roll(clumps, 1, axis=0)
    dead = (draw < 0.002) | clumps | np.roll(clumps, 1, axis=1)
    flat[dead] = random.uniform(0.02, 0.6, np.count_nonzero(dead))
    return ~dead & (draw >= 0.005), flat
