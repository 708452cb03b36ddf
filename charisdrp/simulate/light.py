"""From a scene to the noise-free count rate on the detector, and to the true cube. It works for any instrument."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import CharisdrpError
from ..native.arrays import Float32, Float64, Mask
from ..products.reference import Reference
from .atmosphere import WATER_BANDS, optical_depth
from .settings import Conditions
from .spots import SpotPainter, deform, jitter_px
from .truth import Truth

Scene: TypeAlias = Callable[[float, Float64, Float64], ArrayLike]
"""`scene(wavelength_nm, u, v)`: counts per read per bin of the mode's own R, before throughput and lenslet flat."""

STEPS_PER_BIN = 9  # spots about 0.15 pixel apart, far below a PSFlet's width
BINS_PAST_THE_BAND = 2
DARK_THROUGHPUT = 1e-4
EDGE_MARGIN_PX = 3
# For x and for y, the terms in 1, X, Y and X Y, where X and Y run from -1 to 1 over the detector.
FLEXURE_SHAPE = np.array([(1.0, 0.35, -0.2, 0.15), (1.0, -0.2, 0.35, -0.15)])


class Optics:
    """The spectrograph on one night. Per-lenslet arrays hold the lenslets in the field, in the grid's order."""

    def __init__(self, reference: Reference, conditions: Conditions, random: np.random.Generator) -> None:
        self.reference = reference
        self.conditions = conditions
        self._in_field = reference.lenslet_flat > 0
        self._flat = reference.lenslet_flat[self._in_field].astype(float)
        self.u, self.v = (axis[self._in_field] for axis in reference.instrument.grid.coordinates())
        self.middle_nm = float(np.sqrt(np.prod(reference.mode.range_nm)))
        self._shape = reference.instrument.detector.shape
        self._psflet_random, self._background_random = random.spawn(2)

    def positions(self, wavelengths_nm: ArrayLike, *, flexed: bool = False) -> tuple[Float64, Float64]:
        """Spot centres x and y as (wavelengths, lenslets), with the night's alignment and perhaps the flexure."""
        solution, conditions = self.reference.solution, self.conditions
        x, y = solution.positions(wavelengths_nm, self.u, self.v)
        x0, y0 = solution.positions(wavelengths_nm, np.zeros(1), np.zeros(1))
        x, y = (
            x + conditions.dx_px + conditions.dphi_rad * (y - y0),
            y + conditions.dy_px - conditions.dphi_rad * (x - x0),
        )
        if not flexed:
            return x, y
        (middle_x,), (middle_y,) = self.positions(self.middle_nm)
        across, down = 2 * middle_x / self._shape[1] - 1, 2 * middle_y / self._shape[0] - 1
        flexure_x, flexure_y = FLEXURE_SHAPE @ [np.ones_like(across), across, down, across * down]
        (size_x, size_y), (moved_x, moved_y) = conditions.flexure_px, conditions.moved_px
        return x + size_x * flexure_x + moved_x, y + size_y * flexure_y + moved_y

    def disperse(self, scene: Scene) -> Float32:
        """The count rate of a science frame. Light just outside the cube's bins falls on the detector too."""
        wavelengths_nm, throughput = self._steps(self.reference.mode.bin_edges_nm(), BINS_PAST_THE_BAND)
        lit = throughput > DARK_THROUGHPUT
        flux = self._sample(scene, wavelengths_nm[lit]) * (throughput[lit, None] / STEPS_PER_BIN)
        return self._paint(wavelengths_nm[lit], flux, flexed=True)

    def laser(self, wavelengths_nm: Sequence[float], brightness: float) -> Float32:
        """The count rate of a flat; each spot holds `brightness` counts per read, times the lenslet flat."""
        return self._paint(np.array(wavelengths_nm, float), np.full((len(wavelengths_nm), 1), brightness), flexed=False)

    def truth(self, scene: Scene, resolution: float | None = None) -> Truth:
        """The scene's mean in each bin, weighted by the reference throughput."""
        mode = self.reference.mode
        edges_nm = mode.bin_edges_nm(resolution)
        slices_nm = np.sqrt(edges_nm[1:] * edges_nm[:-1])
        wavelengths_nm, throughput = self._steps(edges_nm, 0)
        weights = np.maximum(throughput, 1e-30).reshape(-1, STEPS_PER_BIN, 1)
        spectra = self._sample(scene, wavelengths_nm).reshape(len(slices_nm), STEPS_PER_BIN, -1)
        bin_width = (len(mode.bin_edges_nm()) - 1) / len(slices_nm)
        flux = np.zeros((len(slices_nm), *self._in_field.shape), np.float32)
        flux[:, self._in_field] = bin_width * np.sum(weights * spectra, axis=1) / weights.sum(axis=1)
        whole = np.zeros_like(self._in_field)
        whole[self._in_field] = self._on_detector(edges_nm)
        return Truth(flux=flux, wavelengths_nm=slices_nm, throughput=weights.mean(axis=(1, 2)), whole_spectra=whole)

    @cached_property
    def background(self) -> Float32:
        """Undispersed light: a few waves, each hundreds of pixels long."""
        down, across = (np.arange(size) for size in self._shape)
        waves = np.ones(self._shape)
        for phase_y, phase_x, length_y, length_x in self._background_random.uniform(300, 900, (3, 4)):
            waves += 0.25 * np.outer(
                np.sin(phase_y + 2 * np.pi * down / length_y), np.sin(phase_x + 2 * np.pi * across / length_x)
            )
        return (self.conditions.background_rate * waves / waves.mean()).astype(np.float32)

    @cached_property
    def _spots(self) -> tuple[SpotPainter, Float64]:
        """The night's true PSFlets, and each lenslet's displacement in x and y."""
        psflets, error = self.reference.psflets, self.conditions.psflet_error
        if not error:
            return SpotPainter(psflets), np.zeros((2, 1))
        # Two thirds of the squared error go to the shape and one third to the position.
        jitter = self._psflet_random.normal(0, jitter_px(psflets, error * np.sqrt(1 / 3)), (2, len(self.u)))
        return SpotPainter(deform(psflets, error * np.sqrt(2 / 3), self._psflet_random)), jitter

    def _paint(self, wavelengths_nm: Float64, flux: Float64, *, flexed: bool) -> Float32:
        painter, (jitter_x, jitter_y) = self._spots
        image = np.zeros(self._shape, np.float32)
        for wavelength_nm, x, y, values in zip(
            wavelengths_nm, *self.positions(wavelengths_nm, flexed=flexed), flux, strict=True
        ):
            painter.paint(image, wavelength_nm, x + jitter_x, y + jitter_y, values * self._flat)
        return image + self.background

    def _steps(self, edges_nm: Float64, extra_bins: int) -> tuple[Float64, Float64]:
        """Cut each bin into steps: the wavelength of each step's centre of light, and its mean throughput."""
        samples = 64  # real throughput tables resolve single lines
        bins = len(edges_nm) - 1 + 2 * extra_bins
        along = (np.arange(bins * STEPS_PER_BIN * samples) + 0.5) / (STEPS_PER_BIN * samples) - extra_bins
        fine_nm = (edges_nm[0] * (edges_nm[1] / edges_nm[0]) ** along).reshape(-1, samples)
        table_nm, table = self.reference.throughput.T
        throughput = np.maximum(np.interp(fine_nm, table_nm, table, left=0, right=0), 0)
        return np.average(fine_nm, axis=1, weights=throughput + 1e-30), throughput.mean(axis=1)

    def _sample(self, scene: Scene, wavelengths_nm: Float64) -> Float64:
        """(wavelengths, lenslets). Water that the reference throughput does not know of counts as part of the scene."""
        spectra = np.array(
            [np.broadcast_to(scene(float(each_nm), self.u, self.v), self.u.shape) for each_nm in wavelengths_nm], float
        )
        if not np.isfinite(spectra).all():
            raise CharisdrpError("the scene gave values that are not finite")
        return spectra * np.exp((1 - self.conditions.water_depth) * optical_depth(wavelengths_nm, WATER_BANDS))[:, None]

    def _on_detector(self, wavelengths_nm: Float64) -> Mask:
        x, y = self.positions(wavelengths_nm, flexed=True)
        margin_px = np.min([x, y, self._shape[1] - 1 - x, self._shape[0] - 1 - y], axis=(0, 1))
        return margin_px >= self.reference.instrument.detector.border_px + EDGE_MARGIN_PX
