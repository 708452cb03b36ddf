"""The linear model from spectra to the detector image."""

from copy import copy
from functools import cached_property

import numpy as np

from ...native import load_kernel
from ...native.arrays import Float32, Float64, Floats, Indices, Int32, aligned_empty
from ...native.threads import map_blocks, map_threads
from .table import LANES, SpotTable

LENSLETS_PER_BLOCK = 512
ROOM_PX = 0.125  # about the spots in a patch, for finite differences
MAX_BLUR_PX2 = 0.2  # three pixels make a poor filter for more
FULL_SCALE = 32000  # of the stamps' 16 bits

_kernel = load_kernel("charisdrp.algorithms.optics._stamps")


class Templates:
    """The detector image of unit flux in each bin of each lenslet, with the PSFlets' full wings.

    This is the matrix A of docs/method.md, equations (1) to (3). Take it from `Calibration.templates`. Lenslets are in
    the order of `Calibration.lenslets`. Images are (rows, columns), float32 and C-contiguous.

    Attributes
    ----------
    x, y : ndarray, (lenslets, bins)
        The centre of each bin's spot, in pixels from 0.
    image_shape : tuple of int
        Rows and columns of the detector.
    origins : ndarray, (lenslets, 2)
        x and y of the first pixel of each patch. Patches are (lenslets, `patch_rows`, 16): the piece of an image that
        holds one lenslet's light.

    Notes
    -----
    The attributes, patches, `cutouts` and `background` are internal. `cutouts` limit each lenslet to a rectangle of its
    patch. They are (lenslets, 5): left, right, top, bottom, and a column that splits the rectangle in two. With
    `background`, two terms follow the bins: a constant on either side.
    """

    def __init__(
        self,
        table: SpotTable,
        x: Float64,
        y: Float64,
        *,
        blur_px2: Float64 | None = None,
        like: "Templates | None" = None,
    ) -> None:
        """Draw the spots at (x, y), each (lenslets, bins), in the patches of `like` if given; those have some room.

        `blur_px2` adds to the variance in x of each lenslet's spots.
        """
        self.x, self.y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        self.image_shape = table.detector_shape
        rows = table.stamp_rows
        if like is None:
            left = np.floor((x.min(axis=1) + x.max(axis=1)) / 2) - (LANES // 2 - 1)
            top = np.ceil(y.min(axis=1) - rows // 2 - ROOM_PX)
            self.origins: Int32 = np.column_stack([left, top]).astype(np.int32)
            self.patch_rows: int = int((np.ceil(y.max(axis=1) + rows // 2 + ROOM_PX) - top).max(initial=rows))
        else:
            self.origins, self.patch_rows = like.origins, like.patch_rows
        tops = np.ceil(y - rows // 2) - self.origins[:, 1:]
        if (
            x.shape != (len(self.origins), len(table.peaks))
            or not ((tops >= 0) & (tops <= self.patch_rows - rows)).all()
        ):
            raise ValueError("there must be one finite spot for each lenslet and bin, inside the lenslet's patch")
        blur = np.clip(np.zeros(len(x)) if blur_px2 is None else blur_px2, -MAX_BLUR_PX2, MAX_BLUR_PX2).astype(
            np.float32
        )
        units = (np.maximum(table.peaks * (1 + 2 * MAX_BLUR_PX2), np.finfo(np.float32).eps ** 4) / FULL_SCALE).astype(
            np.float32
        )
        values, first_rows = aligned_empty(*x.shape, rows, LANES, dtype=np.int16), np.empty(x.shape, np.int32)
        self._stamps = _kernel.Stamps(values, first_rows, self.origins, units, self.patch_rows)
        self._drawn = values, first_rows, units
        map_threads(
            lambda b: self._stamps.draw_bin(
                b, table.shapes[b], table.first_phase, self.x, self.y, blur, *self.image_shape
            ),
            range(x.shape[1]),
        )

    def render(self, spectra: Floats, *, onto: Float32 | None = None) -> Float32:
        """The image of some spectra: A f of equation (3).

        Parameters
        ----------
        spectra : ndarray, (lenslets, bins)
            In counts per read, before the throughput.
        onto : ndarray, (rows, columns), optional
            An image to add the light to, in place.

        Returns
        -------
        ndarray, (rows, columns)
            In counts per read.
        """
        image = np.zeros(self.image_shape, np.float32) if onto is None else onto
        spectra = self._checked(spectra)
        for bands in self._bands:
            map_threads(lambda band: self._stamps.render(band, spectra, image), bands)
        return image

    def project(
        self, image: Float32, *, weights: Float32 | None = None, cutouts: Int32 | None = None, background: bool = False
    ) -> Float32:
        """Each template's dot product with a weighted image: A^T W d of equation (3).

        Parameters
        ----------
        image : ndarray, (rows, columns)
            Finite everywhere, such as `Ramp.rate`; or its patches.
        weights : ndarray, (rows, columns), optional
            Such as `Ramp.ivar`; 0 leaves a pixel out. By default 1.
        cutouts, background
            Internal; see the class.

        Returns
        -------
        ndarray, (lenslets, bins)
            In the unit of the image times that of the weights.
        """
        out = np.empty((len(self.x), self._terms(cutouts, background)), np.float32)
        if image.ndim == 3 and image.shape != self._patches_shape:
            raise ValueError(f"patches must have the shape {self._patches_shape}, not {image.shape}")
        sources = (image, None) if image.ndim == 2 else (None, image)
        self._each_block("project", *sources, weights, cutouts, out)
        return out

    def normal_matrices(self, weights: Float32, *, cutouts: Int32 | None = None, background: bool = False) -> Float32:
        """Each lenslet's matrix of weighted least squares, without its neighbours: N_l of equation (3).

        Parameters
        ----------
        weights : ndarray, (rows, columns)
            Such as `Ramp.ivar`; 0 leaves a pixel out.
        cutouts, background
            Internal; see the class.

        Returns
        -------
        ndarray, (lenslets, bins, bins)
            In the unit of the weights. With inverse variances, its inverse is the covariance of a spectrum.
        """
        terms = self._terms(cutouts, background)
        out = np.empty((len(self.x), terms, terms), np.float32)
        self._each_block("normal_matrices", weights, cutouts, out)
        return out

    def own_light(self, spectra: Floats) -> Float32:
        """Patches with each lenslet's light alone."""
        patches = np.empty(self._patches_shape, np.float32)
        self._each_block("own_light", self._checked(spectra), patches)
        return patches

    def cut(self, image: Float32, *, cutouts: Int32 | None = None) -> Float32:
        """Patches of an image, with 0 off the detector and outside the cutouts."""
        patches = np.empty(self._patches_shape, np.float32)
        self._each_block("cut", image, cutouts, patches)
        return patches

    @property
    def _patches_shape(self) -> tuple[int, int, int]:
        return len(self.x), self.patch_rows, LANES

    @cached_property
    def _bands(self) -> list[list[Indices]]:
        """Lenslets by band of rows, the even bands and the odd: within each set, no two bands touch one pixel."""
        band = self.origins[:, 1] // self.patch_rows
        order = np.lexsort((self.origins[:, 0], band))
        numbers, starts = np.unique(band[order], return_index=True)
        groups = list(zip(numbers, np.split(order, starts[1:]), strict=False))
        return [[lenslets for number, lenslets in groups if number % 2 == parity] for parity in (0, 1)]

    def _terms(self, cutouts: Int32 | None, background: bool) -> int:
        if background and cutouts is None:
            raise ValueError("a background needs cutouts")
        return self.x.shape[1] + 2 * background

    def _checked(self, spectra: Floats) -> Float32:
        if spectra.shape != self.x.shape:
            raise ValueError(f"spectra must have the shape {self.x.shape}, not {spectra.shape}")
        return np.ascontiguousarray(spectra, np.float32)

    def _each_block(self, method: str, *arguments: object) -> None:
        kernel = getattr(self._stamps, method)
        map_blocks(lambda start, stop: kernel(start, stop, *arguments), len(self.x), LENSLETS_PER_BLOCK)


def select_lenslets(templates: Templates, lenslets: Indices) -> Templates:
    """The templates of some lenslets, without drawing them again."""
    some, (values, first_rows, units) = copy(templates), templates._drawn
    vars(some).pop("_bands", None)
    some.x, some.y, some.origins = templates.x[lenslets], templates.y[lenslets], templates.origins[lenslets]
    some._drawn = values, first_rows, units = values[lenslets], first_rows[lenslets], units
    some._stamps = _kernel.Stamps(values, first_rows, some.origins, units, some.patch_rows)
    return some
