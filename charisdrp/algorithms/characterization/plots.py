"""Pictures of new reference data, as PNG files' bytes."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...native.arrays import Float32, Float64, Floats, Mask
from ..optics.psflets import Psflets
from ..optics.solution import WavelengthSolution
from .lattice import Lattice

CELLS = 16
COLUMNS = 5
DETAIL_PX = 128
MAX_REGIONS_SHOWN = 9


def plot_positions(lattices: Sequence[Lattice], solution: WavelengthSolution) -> bytes:
    """The residuals of the mappings, and of their run with wavelength."""
    figure = Figure((12, 8), layout="constrained")
    (map_x, map_y), (scatter, run) = figure.subplots(2, 2)
    x, y = np.vstack([lattice.spots_px for lattice in lattices]).T
    residuals_px = np.vstack([lattice.residuals_px for lattice in lattices])
    counts, *edges = np.histogram2d(x, y, CELLS)
    means_px = [np.histogram2d(x, y, edges, weights=axis)[0] / np.maximum(counts, 1) for axis in residuals_px.T]
    limit_px = np.abs(means_px).max()
    wavelengths_nm = solution.wavelengths_nm
    smooth_px = np.hstack(solution.positions(wavelengths_nm, np.zeros(1), np.zeros(1)))
    for axis, (name, axes) in enumerate({"x": map_x, "y": map_y}.items()):
        mesh = axes.pcolormesh(*edges, means_px[axis].T, cmap="RdBu_r", vmin=-limit_px, vmax=limit_px)
        axes.set(title=f"Spots minus mapping in {name}, all wavelengths", xlabel="x", ylabel="y", aspect=1)
        figure.colorbar(mesh, label="pixels")
        scatter.plot(wavelengths_nm, [lattice.residuals_px[:, axis].std() for lattice in lattices], "o-", label=name)
        run.plot(wavelengths_nm, solution.coefficients[:, axis, 0] - smooth_px[:, axis], "o-", label=name)
    scatter.set(title="Spots minus mapping, rms")
    run.set(title="Mapping minus its run with wavelength, at lenslet (0, 0)")
    for axes in (scatter, run):
        axes.set(xlabel="wavelength (nm)", ylabel="pixels")
        axes.legend()
    return _png(figure)


def plot_psflets(psflets: Psflets, misfits: Float64) -> bytes:
    """One mosaic of the detector's regions for each wavelength."""
    count, regions, _, side, _ = psflets.images.shape
    shown = np.linspace(0, regions - 1, min(regions, MAX_REGIONS_SHOWN)).round().astype(int)
    rows = -(-count // COLUMNS)
    figure = Figure((3 * COLUMNS + 1, 3.1 * rows), layout="constrained")
    panels = figure.subplots(rows, COLUMNS, squeeze=False).ravel()
    norm = LogNorm(1e-3 * psflets.images.max(), psflets.images.max(), clip=True)
    for axes in panels:
        axes.set_axis_off()
    for axes, wavelength_nm, images, misfit in zip(
        panels, psflets.wavelengths_nm, psflets.images, misfits, strict=False
    ):
        mosaic = images[np.ix_(shown, shown)].swapaxes(1, 2).reshape(len(shown) * side, -1)
        picture = axes.imshow(np.maximum(mosaic, 1e-9), norm=norm, origin="lower", cmap="magma")
        axes.set_title(f"{wavelength_nm:g} nm, residuals {misfit:.1%}")
    figure.colorbar(picture, ax=panels, label="share of a spot's light in one pixel", aspect=40)
    return _png(figure)


def plot_lenslet_flat(flat: Float32) -> bytes:
    figure = Figure((12, 5), layout="constrained")
    image, histogram = figure.subplots(1, 2)
    low, high = _limits(flat[flat > 0])
    figure.colorbar(image.imshow(np.where(flat > 0, flat, np.nan), vmin=low, vmax=high, origin="lower"))
    image.set(title="Lenslet flat", xlabel="column", ylabel="row")
    histogram.hist(flat[flat > 0], 100, log=True)
    histogram.set(title=f"{np.count_nonzero(flat)} lenslets in the field", xlabel="transmission")
    return _png(figure)


def plot_pixel_maps(flat: Float32, good: Mask) -> bytes:
    figure = Figure((16, 5), layout="constrained")
    detail, places, histogram = figure.subplots(1, 3)
    low, high = _limits(flat[good])
    top, left = (max(size - DETAIL_PX, 0) // 2 for size in flat.shape)
    middle = np.where(good, flat, np.nan)[top : top + DETAIL_PX, left : left + DETAIL_PX]
    extent = (left - 0.5, left + middle.shape[1] - 0.5, top - 0.5, top + middle.shape[0] - 0.5)
    figure.colorbar(detail.imshow(middle, vmin=low, vmax=high, origin="lower", extent=extent))
    detail.set(title="Pixel flat at the centre; bad pixels are white", xlabel="x", ylabel="y")
    figure.colorbar(places.hist2d(*np.nonzero(~good)[::-1], bins=64, range=[(0, size) for size in flat.shape[::-1]])[3])
    places.set(title=f"Bad pixels: {1 - good.mean():.2%}", xlabel="x", ylabel="y", aspect=1)
    histogram.hist(flat.ravel(), 140, range=(0, 1.4), log=True)
    histogram.set(title="All pixels", xlabel="response")
    return _png(figure)


def _limits(values: Floats) -> Float64:
    return np.percentile(values, [0.5, 99.5])


def _png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=100)
    return file.getvalue()
