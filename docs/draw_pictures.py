"""Draws the pictures of pictures.md from a simulated exposure. Run it with `make pictures`."""

import io
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import charisdrp
from charisdrp.instruments import CHARIS
from charisdrp.testing import Companion, Conditions, Observation, Star, Truth

IMAGES = Path(__file__).with_name("images")
CUTOUT = np.s_[1180:1290, 1180:1290]
COLOURS = 96


def raw_frame(path: Path) -> Figure:
    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    counts = fits.getdata(path, -1).astype(float) - fits.getdata(path, 1)
    scale = AsinhNorm(300, vmin=np.quantile(counts, 0.01), vmax=np.quantile(counts, 0.999))
    axes = figure.subplots(subplot_kw={"xlabel": "pixel"})
    shown = axes.imshow(counts, norm=scale, cmap="gray", origin="lower")
    figure.colorbar(shown, label="counts", ticks=[0, 100, 300, 1000, 3000], format="%d")
    return figure


def microspectra(folder: Path, pixel_flat: NDArray[np.float32]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    rate = fits.getdata(next(folder.glob("*_ramp.fits")), "RATE")[CUTOUT] / pixel_flat[CUTOUT]
    residual, ivar = (fits.getdata(next(folder.glob("*_residuals.fits")), hdu)[CUTOUT] for hdu in ("RESIDUAL", "IVAR"))
    data, model, rest = figure.subplots(1, 3, sharey=True, subplot_kw={"xlabel": "pixel"})
    scale = AsinhNorm(30, vmin=0, vmax=rate[ivar > 0].max())
    for axes, image, title in ((data, rate, "Count rate"), (model, rate - residual, "Model")):
        shown = axes.imshow(np.ma.masked_where(ivar == 0, image), norm=scale, cmap="gray", origin="lower")
        axes.set(title=title, facecolor="tab:orange")
    figure.colorbar(shown, label="counts per read", shrink=0.75, ticks=[0, 30, 100, 300], format="%d")
    shown = rest.imshow(residual * np.sqrt(ivar), vmin=-5, vmax=5, cmap="coolwarm", origin="lower")
    rest.set_title("Residual")
    figure.colorbar(shown, label="sigmas", shrink=0.75)
    return figure


def slices(cube: charisdrp.Cube, companion: tuple[int, int]) -> Figure:
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    scale = AsinhNorm(cube.flux.max() / 200, vmin=0, vmax=cube.flux.max())
    for axes, index in zip(figure.subplots(1, 3, sharey=True), (2, 10, 18), strict=True):
        image = np.ma.masked_where(cube.flux[index] == 0, cube.flux[index])
        shown = axes.imshow(image, norm=scale, cmap="magma", origin="lower")
        axes.plot(*companion[::-1], "o", markersize=14, fillstyle="none", color="tab:cyan")
        axes.set(title=f"{cube.wavelengths_nm[index]:.0f} nm", xlabel="lenslet")
    figure.colorbar(shown, label="counts per read", ticks=[0, 100, 1000], format="%d", shrink=0.8)
    return figure


def spectra(cube: charisdrp.Cube, truth: Truth, companion: tuple[int, int]) -> Figure:
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "wavelength (nm)", "ylabel": "counts per read"})
    for name, (row, column) in {"companion": companion, "halo": (companion[0] - 8, companion[1])}.items():
        (line,) = axes.plot(truth.wavelengths_nm, truth.flux[:, row, column], label=f"{name}, true")
        flux, sigma = cube.flux[:, row, column], cube.ivar[:, row, column] ** -0.5
        axes.errorbar(cube.wavelengths_nm, flux, sigma, fmt="o", color=line.get_color(), label=f"{name}, extracted")
    axes.legend(ncols=2)
    return figure


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file a third as large."""
    figure.savefig(buffer := io.BytesIO(), dpi=90)
    Image.open(buffer).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


def draw(folder: Path) -> None:
    star = Star(companion=Companion(separation_lenslets=44, position_angle_deg=240, brightness=200))
    seen = Observation(folder, instrument=CHARIS, scene=star, conditions=Conditions(flexure_px=(0.15, -0.1)))
    calibration = charisdrp.run("calibrate", seen.flat, reference=seen.reference.root).calibration
    settings = {"extract_joint.save_residuals": True, "save_ramp.enabled": True}
    cube = charisdrp.run("science", seen.science, calibration=calibration, output=folder, settings=settings).cube
    row, column = (round(float(seen.truth.cards[keyword][0])) for keyword in ("COMP_Y", "COMP_X"))
    save(raw_frame(seen.science), "raw.png")
    save(microspectra(folder, seen.reference.pixel_flat), "microspectra.png")
    save(slices(cube, (row, column)), "slices.png")
    save(spectra(cube, seen.truth, (row, column)), "spectra.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(scratch))
