"""The star's image, from the satellite spots or from the star itself."""

import numpy as np

from charisdrp import Cube

from .cubes import (
    CORE_SIGMA_BEAMS,
    Images,
    Points,
    Values,
    beam_lenslets,
    reciprocal,
    slice_medians,
    text,
    unsaturated_ivar,
)

REACH_LENSLETS = 10
OFFSETS = np.add.outer(
    1j * np.arange(-REACH_LENSLETS, REACH_LENSLETS + 1), np.arange(-REACH_LENSLETS, REACH_LENSLETS + 1)
)
HALO_TURNS = np.exp(1j * np.radians([-135, -50, -40, 40, 50, 135]))
"""About the star, from a spot to places between the spots."""
MAX_SHARPENING = 3.0
SECOND_DARK_RING_BEAMS = 2.23
"""Beyond it a spot is fainter than the speckles."""
MAX_BLUR_OVER_BIN = 10.0
"""In variance: a sum over detector rows keeps a line-spread function of up to two bins."""


class SpotImages:
    """The satellite spots at (slices, spots) `positions`, each above the halo at its own distance from the star."""

    def __init__(self, cube: Cube, positions: Points, peaks: Values) -> None:
        self._cube, self._positions = cube, positions
        self._beams = beam_lenslets(cube.wavelengths_nm)[:, None, None, None]
        star = positions.mean(axis=1, keepdims=True)
        self._arms = (positions - star)[..., None, None]
        lenslets = np.round(positions)[..., None, None] + OFFSETS
        self._offsets = lenslets - positions[..., None, None]
        turned = star[..., None, None, None] + (self._arms + self._offsets)[..., None] * HALO_TURNS
        # Their median, which neither a speckle nor a companion moves.
        halo = np.sort(_values(cube.flux, turned), axis=-1)[..., 2:4].mean(axis=-1)
        usable = _values(cube.ivar, lenslets) > 0
        self._stamps = (_values(cube.flux, lenslets) - halo) * usable
        self._whole = (peaks > 0) & (usable | (np.abs(self._offsets) > self._beams)).all(axis=(2, 3))

    def smear_beams2(self) -> float:
        """The variance that a slice's width adds to a spot, along the line from the star.

        It is measured, since it depends on the extraction, but within bounds that speckles cannot push it past.
        """
        cube = self._cube
        width = np.abs(np.diff(np.log(cube.wavelengths_nm))).mean() if len(cube.flux) > 1 else 0
        of_a_bin = float((np.abs(self._arms / self._beams).mean() * width) ** 2 / 12)
        # A fit of the PSFlets takes out the spectrograph's blur in wavelength, and can sharpen a spot beyond the bin's.
        most = of_a_bin * (1 if text(cube.cards, "CUBEMODE").startswith("Chi^2") else MAX_BLUR_OVER_BIN)
        return float(np.clip(self._elongation_beams2(), -of_a_bin, most)) if self._whole.any() else of_a_bin

    def psf(self, smear_beams2: float) -> Images:
        """(slices, 21, 21): the mean of the spots without their smear, with a peak of 1; 0 where none is whole."""
        waves = _waves()
        radial = (waves.conj() * self._arms).real / np.abs(self._arms) * self._beams
        sharpening = np.exp(np.minimum(smear_beams2 * radial**2 / 2, np.log(MAX_SHARPENING)))
        beyond_cutoff = np.abs(waves) * self._beams > 2 * np.pi
        stamps = _centred(self._stamps, self._positions, np.where(beyond_cutoff, 1, sharpening))
        inside = np.abs(OFFSETS) < SECOND_DARK_RING_BEAMS * self._beams
        return unit_peak((stamps * self._whole[..., None, None] * inside).sum(axis=1))

    def _elongation_beams2(self) -> float:
        """From second moments under a Gaussian window, which narrows a Gaussian in a known way."""
        window_beams2 = (1.5 * CORE_SIGMA_BEAMS) ** 2
        along = self._offsets / self._beams * self._arms.conj() / np.abs(self._arms)
        light = (self._stamps * np.exp(-(np.abs(along) ** 2) / (2 * window_beams2)))[self._whole]
        radial, across = (
            1
            / (
                np.median(light.sum(axis=(1, 2)) / (light * axis[self._whole] ** 2).sum(axis=(1, 2)))
                - 1 / window_beams2
            )
            for axis in (along.real, along.imag)
        )
        return float((radial / across - 1) * CORE_SIGMA_BEAMS**2)


def star_image(cube: Cube, positions: Points) -> tuple[Images, Values]:
    """(slices, 21, 21) about an unocculted star, and each peak's error. 0 where the core is masked or saturated."""
    lenslets = np.round(positions)[:, None, None] + OFFSETS
    ivar = _values(unsaturated_ivar(cube), lenslets)
    stamps = (_values(cube.flux, lenslets) - slice_medians(cube.flux, cube.ivar > 0)[:, None, None]) * (ivar > 0)
    whole = ((ivar > 0) | (np.abs(OFFSETS) > 0.8 * beam_lenslets(cube.wavelengths_nm)[:, None, None])).all(axis=(1, 2))
    errors = np.sqrt(reciprocal(ivar[:, REACH_LENSLETS, REACH_LENSLETS]), dtype=float)
    return _centred(stamps, positions, np.ones(1)) * whole[:, None, None], errors


def model_psf(wavelengths_nm: Values) -> Images:
    """(slices, 21, 21): a Gaussian as wide as the diffraction core."""
    sigmas = CORE_SIGMA_BEAMS * beam_lenslets(wavelengths_nm)[:, None, None]
    return np.exp(-np.minimum(np.abs(OFFSETS) ** 2 / (2 * sigmas**2), 60)).astype(np.float32)


def peak_of(stamps: Images) -> Values:
    return np.maximum(stamps[:, REACH_LENSLETS, REACH_LENSLETS], 0, dtype=float)


def unit_peak(stamps: Images) -> Images:
    return stamps * reciprocal(peak_of(stamps).astype(np.float32))[:, None, None]


def _values(images: Images, positions: Points) -> Images:
    """At the lenslets nearest to (slices, ...) positions; 0 beyond the grid."""
    rows, columns = np.rint(positions.imag).astype(int), np.rint(positions.real).astype(int)
    inside = (rows >= 0) & (rows < images.shape[1]) & (columns >= 0) & (columns < images.shape[2])
    slices = np.arange(len(images)).reshape(-1, *[1] * (positions.ndim - 1))
    return images[slices, rows * inside, columns * inside] * inside


def _waves() -> Points:
    """kx + i ky of a stamp's Fourier transform, in radians per lenslet."""
    along = 2 * np.pi * np.fft.fftfreq(len(OFFSETS))
    return np.add.outer(1j * along, along)


def _centred(stamps: Images, positions: Points, gain: Values) -> Images:
    """Moved by the fraction of a lenslet that `positions` lie off their middle, and filtered by `gain`."""
    phase = (_waves().conj() * (positions - np.round(positions))[..., None, None]).real
    return np.fft.ifft2(np.fft.fft2(stamps) * np.exp(1j * phase) * gain).real.astype(np.float32)
