"""One picture of a simulated star: the detector, slices of the extracted cube, and spectra beside their truth."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.image import imsave

from ..files.atomic import atomic_write
from ..native.arrays import Float32, UInt8
from ..products.cube import Cube
from .truth import Truth

CUTOUT_PX = 150
MARKS = {"companion": "tab:cyan", "brightest speckle": "tab:green"}


def draw_picture(
    path: Path, light: Float32, cube: Cube, truth: Truth, drawings: Sequence[Callable[[Figure], str | None]] = ()
) -> list[str]:
    """`light` is the count rate on the detector; `truth` is that of a star with a companion.

    Each of `drawings` fills a further figure, which goes below. Their captions are returned.
    """
    figure, *below = (Figure((12, inches), dpi=110, layout="constrained") for inches in [7.6, *[4] * len(drawings)])
    axes = figure.subplot_mosaic([["blue", "middle", "red"], ["detector", "spectra", "spectra"]])
    column, row = (round(float(truth.cards[keyword][0])) for keyword in ("COMP_X", "COMP_Y"))
    speckle_row, speckle_column = np.unravel_index(truth.flux.sum(axis=0).argmax(), truth.flux.shape[1:])
    places = dict(zip(MARKS, [(row, column), (int(speckle_row), int(speckle_column))], strict=True))

    scale = AsinhNorm(truth.flux.max() / 300, vmin=0, vmax=truth.flux.max())
    for name, along in (("blue", 0.1), ("middle", 0.47), ("red", 0.87)):
        index = int(along * len(cube.flux))
        flux = np.ma.masked_where(truth.flux[index] == 0, cube.flux[index])
        image = axes[name].imshow(flux, norm=scale, cmap="magma", origin="lower")
        axes[name].set(title=f"Cube at {cube.wavelengths_nm[index]:.0f} nm", xlabel="lenslet")
    axes["middle"].plot(column, row, "o", markersize=18, fillstyle="none", color=MARKS["companion"])
    figure.colorbar(image, ax=axes["red"], label="counts per read", ticks=[0, 10, 100, 1000], format="%d", shrink=0.8)

    _draw_detector(axes["detector"], light)
    _draw_spectra(axes["spectra"], cube, truth, places)
    captions = [draw(further) for draw, further in zip(drawings, below, strict=True)]
    parts = [_pixels(each) for each in (figure, *below)]
    width = max(part.shape[1] for part in parts)
    padded = [np.pad(part, [(0, 0), (0, width - part.shape[1]), (0, 0)], constant_values=255) for part in parts]
    with atomic_write(path) as temporary:
        imsave(temporary, np.concatenate(padded), format="png")
    return list(filter(None, captions))


def _pixels(figure: Figure) -> UInt8:
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)


def _draw_detector(axes: Axes, light: Float32) -> None:
    top, left = (size // 2 for size in light.shape)
    cutout = light[top : top + CUTOUT_PX, left : left + CUTOUT_PX]
    extent = (left - 0.5, left + cutout.shape[1] - 0.5, top - 0.5, top + cutout.shape[0] - 0.5)
    axes.imshow(cutout, norm=AsinhNorm(cutout.max() / 20), cmap="gray", origin="lower", extent=extent)
    axes.set(title="Simulated light on the detector", xlabel="pixel")


def _draw_spectra(axes: Axes, cube: Cube, truth: Truth, places: dict[str, tuple[int, int]]) -> None:
    for name, (row, column) in places.items():
        flux, ivar = cube.flux[:, row, column], cube.ivar[:, row, column]
        axes.plot(truth.wavelengths_nm, truth.flux[:, row, column], color=MARKS[name], label=f"{name}, true")
        measured = ivar > 0
        axes.errorbar(
            cube.wavelengths_nm[measured],
            flux[measured],
            ivar[measured] ** -0.5,
            fmt="o",
            color=MARKS[name],
            markeredgecolor="black",
            label=f"{name}, extracted",
        )
    axes.set(title="Spectra of two lenslets", xlabel="wavelength (nm)", ylabel="counts per read", ylim=(0, None))
    axes.legend()
