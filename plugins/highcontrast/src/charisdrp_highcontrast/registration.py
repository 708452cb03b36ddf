"""Finds a star that has no satellite spots: by its core, or by its halo. Arrays in, positions out."""

from dataclasses import dataclass, replace

import numpy as np

from .cubes import MAD_TO_SIGMA, Images, Points, Values, beam_lenslets, distances, slice_medians

MIN_CORE_OVER_HALO = 10.0
"""What leaks through the middle of a coronagraph's mask is about as bright as the halo around it."""
HALO_RING_BEAMS = (2.5, 5.0)
FIRST_RINGS_BEAMS = (1.4, 3.5)
MAX_RING_SHARE = 0.2
"""Of the core, anywhere in its first rings. A speckle at the edge of a mask has others like it beside it."""
SPECKLE_SIGMAS_BEAMS = (0.35, 1.0)
"""The two Gaussians whose difference passes speckles, but neither single lenslets nor the smooth halo."""
SPECKLE_LIMIT = 0.15
"""In ln(flux). Nothing counts for more than a good speckle, so a bright companion does not drag the match."""
NOISE_FLOOR_SIGMAS = 10.0
MIN_CORRELATION = 0.25
REFINEMENTS = 3
DRIFT_LENSLETS = 2
"""How far a slice is searched from the rest."""
ERROR_FLOOR_LENSLETS = 0.03
SYMMETRY_ERROR_LENSLETS = 1.0
"""An estimate: a real halo is only roughly symmetric, and the mask need not lie on the star."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Position:
    """A place or a shift in each slice of a cube.

    Attributes
    ----------
    xy : (slices,) complex array
        x + iy in lenslets; x counts columns, and places count from 0.
    error_lenslets : float
        Of each coordinate.
    method : str
        `star`, `symmetry`, `halo`, `spots` or `given`.
    """

    xy: Points
    error_lenslets: float
    method: str


def match_halo(
    flux: Images, ivar: Images, reference_flux: Images, reference_ivar: Images, wavelengths_nm: Values
) -> Position | None:
    """By how much the speckles of a cube lie off those of another, whatever their brightness.

    Parameters
    ----------
    flux, ivar, reference_flux, reference_ivar : (slices, rows, columns) arrays
        Of one shape. Values whose inverse variance is 0 are left out.
    wavelengths_nm : (slices,) array

    Returns
    -------
    Position or None
        The shift, smooth over the slices; None if the two do not resemble each other.
    """
    beams = beam_lenslets(wavelengths_nm)
    return _correlate(_speckles(flux, ivar, beams), _speckles(reference_flux, reference_ivar, beams), beams)


def locate_star(flux: Images, ivar: Images, wavelengths_nm: Values) -> Position | None:
    """The star by its unocculted core or, failing that, by the point about which its halo is symmetric.

    Parameters
    ----------
    flux, ivar : (slices, rows, columns) arrays
        Values whose inverse variance is 0 are left out; mask a saturated core in that way.
    wavelengths_nm : (slices,) array

    Returns
    -------
    Position or None
        Smooth over the slices, with the method `star` or `symmetry`; None if the cube shows neither.
    """
    if core := unocculted_core(flux, ivar, wavelengths_nm):
        return core
    beams = beam_lenslets(wavelengths_nm)
    speckles = _speckles(flux, ivar, beams)
    if (shift := _correlate(speckles, speckles[:, ::-1, ::-1], beams)) is None:
        return None
    xy = (complex(speckles.shape[2] - 1, speckles.shape[1] - 1) + shift.xy) / 2
    return replace(shift, xy=xy, error_lenslets=max(shift.error_lenslets, SYMMETRY_ERROR_LENSLETS), method="symmetry")


def unocculted_core(flux: Images, ivar: Images, wavelengths_nm: Values) -> Position | None:
    """The brightest point, if it is unmasked, far above its surroundings, and in the middle of any halo."""
    beams, usable = beam_lenslets(wavelengths_nm), ivar > 0
    light = (flux - slice_medians(flux, usable).astype(np.float32)[:, None, None]) * usable
    image, beam = np.median(light[:: 1 + len(light) // 6], axis=0), float(np.median(beams))
    row, column = (int(index) for index in np.unravel_index(image.argmax(), image.shape))
    radii = distances(image.shape, complex(column, row)) / beam
    ring, beyond = (radii > HALO_RING_BEAMS[0]) & (radii < HALO_RING_BEAMS[1]), radii > HALO_RING_BEAMS[0]
    if not ring.any() or image[row, column] <= MIN_CORE_OVER_HALO * np.quantile(np.abs(image[ring]), 0.9):
        return None
    if (
        image[(radii > FIRST_RINGS_BEAMS[0]) & (radii < FIRST_RINGS_BEAMS[1])].max()
        > MAX_RING_SHARE * image[row, column]
    ):
        return None
    # A companion can outshine an occulted star, whose halo then holds more light than the companion's surroundings.
    smooth = _smoothed((image * beyond)[None], np.array([1.5 * beam]))[0]
    if smooth.max() > max(3 * smooth[ring].mean(), 0.002 * image[row, column]) and _is_extended(image, smooth, beam):
        return None
    whole = usable[:, radii < 0.8].all(axis=1)
    if whole.mean() < 0.5:
        return None
    xy, heights = _peaks(light, row, column)
    return _smooth_run(xy, whole * heights**2 * slice_medians(ivar[:, ring], usable[:, ring]), beams, "star")


def _is_extended(image: Images, smooth: Images, beam: float) -> bool:
    """Whether the peak of `smooth` is a halo in `image`, and not a point such as a companion of the star."""
    row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    radii = distances(image.shape, complex(column, row)) / beam
    return bool(np.median(image[radii < 2.5]) > 0.5 * smooth.max())


def _speckles(flux: Images, ivar: Images, beams: Values) -> Images:
    """The structure of ln(flux) on the scale of a beam, fading to 0 in the noise and toward masked lenslets."""
    usable = ivar > 0
    sample = (slice(None), slice(None, None, 2), slice(None, None, 2))
    floor = NOISE_FLOOR_SIGMAS / np.sqrt(slice_medians(ivar[sample], usable[sample]) + 1e-30)
    sky = np.array(
        [np.quantile(a[kept], 0.1) if kept.any() else 0 for a, kept in zip(flux[sample], usable[sample], strict=True)]
    )
    light = np.arcsinh((flux - sky[:, None, None]) / floor[:, None, None], dtype=np.float32) * usable
    # Sizes with small prime factors, and room for shifts that must not wrap around.
    padding = [(0, 0), *((0, 16 + -size % 16) for size in flux.shape[1:])]
    light, covered = np.pad(light, padding), np.pad(usable, padding).astype(np.float32)
    means = []
    for sigma_beams in SPECKLE_SIGMAS_BEAMS:
        coverage = _smoothed(covered, sigma_beams * beams)
        means.append(_smoothed(light, sigma_beams * beams) / np.maximum(coverage, 1e-3))
    return np.tanh((means[0] - means[1]) / SPECKLE_LIMIT) * np.clip(10 * coverage - 9, 0, 1)


def _smoothed(images: Images, sigmas: Values) -> Images:
    """Each by a Gaussian of its own width, with nothing beyond the edges."""

    def kernels(size: int) -> Images:
        gaussians = np.exp(-0.5 * np.minimum((np.arange(1 - size, size) / sigmas[:, None]) ** 2, 40))
        normalised = (gaussians / gaussians.sum(axis=1, keepdims=True)).astype(np.float32)
        return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(normalised, size, axis=1)[:, ::-1])

    return kernels(images.shape[1]) @ images @ kernels(images.shape[2])


def _correlate(speckles: Images, reference: Images, beams: Values) -> Position | None:
    shape = speckles.shape[1:]
    spectrum = np.fft.rfft2(reference)
    products = (np.fft.rfft2(speckles) * spectrum.conj()).sum(axis=0, keepdims=True)
    correlation = np.fft.fftshift(np.fft.irfft2(products, shape), axes=(1, 2))
    if not correlation.max() > MIN_CORRELATION * np.sqrt((speckles**2).sum() * (reference**2).sum()):
        return None
    _, row, column = np.unravel_index(correlation.argmax(), correlation.shape)
    xy = np.repeat(_peaks(correlation, int(row), int(column))[0], len(beams)) - complex(shape[1] // 2, shape[0] // 2)
    for _ in range(REFINEMENTS):
        steps, weights = _step(speckles, spectrum, xy, beams)
        if (shift := _smooth_run(xy + steps, weights, beams, "halo")) is None:
            return None
        xy = shift.xy
    return shift


def _step(speckles: Images, spectrum: Points, xy: Points, beams: Values) -> tuple[Points, Values]:
    """A Gauss-Newton step for each slice's shift, and its weight. Places that differ, as at a companion, drop out."""
    shape = speckles.shape[1:]
    kx, ky = 2j * np.pi * np.fft.rfftfreq(shape[1]), 2j * np.pi * np.fft.fftfreq(shape[0])[:, None]
    along, up = (
        np.exp(-k * distance[:, None, None]).astype(np.complex64) for k, distance in ((kx, xy.real), (ky, xy.imag))
    )
    moved = np.fft.irfft2(spectrum * along * up, shape)
    residual, slopes = speckles - moved, np.swapaxes(np.gradient((speckles + moved) / 2, axis=(2, 1)), 0, 1)
    misfit = _smoothed(residual**2, 1.5 * beams)
    typical = np.einsum("syx,syx->s", misfit, moved**2) / (np.einsum("syx,syx->s", moved, moved) + 1e-20) + 1e-8
    weighted = (slopes / (1 + (misfit / typical[:, None, None]) ** 2)[:, None] ** 2).reshape(len(xy), 2, -1)
    normal = weighted @ slopes.reshape(weighted.shape).mT
    dx, dy = np.linalg.solve(normal + 1e-6 * np.eye(2), weighted @ -residual.reshape(len(xy), -1, 1))[..., 0].T
    return dx + 1j * dy, np.trace(normal, axis1=1, axis2=2) * (moved**2).mean(axis=(1, 2)) / typical


def _peaks(images: Images, row: int, column: int) -> tuple[Points, Values]:
    """The place and height of each image's peak near (row, column), by a Gaussian through its 3 x 3 lenslets."""
    reach = DRIFT_LENSLETS + 1
    steps = np.arange(-reach, reach + 1)
    windows = images.take(row + steps, axis=1, mode="clip").take(column + steps, axis=2, mode="clip")
    xy, heights = np.zeros(len(images), complex), np.zeros(len(images))
    for index, window in enumerate(windows):
        y, x = np.add(np.unravel_index(window[1:-1, 1:-1].argmax(), (2 * reach - 1,) * 2), 1)
        near = window[y - 1 : y + 2, x - 1 : x + 2].astype(float)
        profiles = np.array([near.sum(axis=0), near.sum(axis=1)])
        if profiles.min() > 0 and (profiles[:, 1] ** 2 > profiles[:, 0] * profiles[:, 2]).all():
            before, at, after = np.log(profiles).T
            dx, dy = (after - before) / (2 * (2 * at - before - after))
            xy[index], heights[index] = complex(column + x - reach + dx, row + y - reach + dy), near[1, 1]
    return xy, heights


def _smooth_run(xy: Points, weights: Values, beams: Values, method: str) -> Position | None:
    """A robust quadratic in ln(wavelength), which is what the atmospheric dispersion corrector leaves."""
    measured = weights > 0
    if not measured.any():
        return None
    terms = np.vander(np.log(beams / beams.mean()), min(3, 1 + int(measured.sum()) // 4))
    stated = np.minimum(weights / np.median(weights[measured]), 1)
    model = np.full(len(xy), complex(np.median(xy[measured].real), np.median(xy[measured].imag)))
    for _ in range(8):
        misses = np.abs(xy - model)
        scatter = max(MAD_TO_SIGMA * np.median(misses[measured]) / np.sqrt(2), 1e-3)
        root = np.sqrt(stated / (1 + (misses / (3 * scatter)) ** 2))
        model = terms @ np.linalg.lstsq(terms * root[:, None], xy * root)[0]
    error = np.hypot(scatter * np.sqrt(terms.shape[1] / measured.sum()), ERROR_FLOOR_LENSLETS)
    return Position(xy=model, error_lenslets=float(error), method=method)
