"""The figures of this plugin in the night's report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .stack_file import Stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DETECTION_SNR = 5


def draw_frames(path: Path, figure: Figure) -> str:
    """Each frame's grade, derotation angle and centre."""
    stack = Stack.open(path)
    frames = stack.frames
    figure.set_size_inches(12, 3)
    grade, angle, centre = figure.subplots(1, 3, sharex=True)
    timed = np.isfinite(frames["MJD"]).all()
    along = (frames["MJD"] - frames["MJD"][0]) * 1440 if timed else np.arange(len(frames["MJD"]))
    suspect = frames["VERDICT"] == "suspect"
    grade.plot(along, frames["GRADE"], "o")
    grade.set(title="Grade", ylabel="spot peak over halo", ylim=(0, 1.1 * np.nanmax([*frames["GRADE"], 1e-3])))
    if np.isnan(frames["GRADE"]).all():
        grade.text(0.5, 0.5, "no satellite spots", ha="center", transform=grade.transAxes)
    angle.plot(along, frames["ANGLE"], "o")
    angle.set(title="Derotation angle", ylabel="degrees")
    if suspect.any():
        for axes, column in ((grade, "GRADE"), (angle, "ANGLE")):
            axes.plot(along[suspect], frames[column][suspect], "x", color="tab:red", markersize=10, label="suspect")
        angle.legend()
    for axis in "XY":
        centre.plot(along, frames[f"CENTRE_{axis}"] - stack.header[f"STAR_{axis}"], "o", label=axis.lower())
    centre.set(title="Star before centring", ylabel="lenslets from the middle")
    centre.legend()
    for axes in figure.axes:
        axes.set_xlabel("minutes" if timed else "frame")
    methods, sources = (" and ".join(np.unique(frames[name])) for name in ("CENTRE_METHOD", "STAR_PEAK_SOURCE"))
    return f"{stack.header.get('OBJECT', '')}: {len(along)} frames. Centred by: {methods}. Scale from: {sources}."


def draw_first_look(path: Path, figure: Figure) -> str:
    """The median ADI image, its signal-to-noise, and the contrast curve."""
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        header = hdus[0].header
        image, snr, separation, limit = (hdus[name].data for name in ("ADI", "SNR", "SEPARATION", "LIMIT"))
    unit = "contrast" if header["CONTRAST"] else "counts per read"
    left, middle, right = figure.subplots(1, 3)
    edge = len(image) / 2 * header["PIXSCALE"]
    top = np.quantile(np.abs(image), 0.998) or 1
    found = header["PEAK_SNR"] >= DETECTION_SNR
    for axes, values, high, title in (
        (left, image, top, f"Median ADI ({unit})"),
        (middle, snr, 2 * DETECTION_SNR, "Signal-to-noise"),
    ):
        shown = axes.imshow(
            values, origin="lower", extent=(edge, -edge, -edge, edge), cmap="RdBu_r", vmin=-high, vmax=high
        )
        figure.colorbar(shown, ax=axes, shrink=0.85).formatter.set_powerlimits((-2, 4))  # type: ignore[attr-defined]
        axes.plot(0, 0, "k+")
        axes.set(title=title, xlabel="east (arcsec)")
        if found:
            angle = np.radians(header["PEAK_PA"])
            place = header["PEAK_SEP"] * np.array([np.sin(angle), np.cos(angle)])
            axes.plot(*place, "o", color="black", fillstyle="none", markersize=22, markeredgewidth=0.7)
    left.set_ylabel("north (arcsec)")
    if limit is not None and len(limit):
        right.semilogy(separation, limit, "o-")
    right.set(title="5-sigma limit", xlabel="separation (arcsec)", ylabel=unit, xlim=(0, edge))
    right.grid(which="both", alpha=0.3)
    peak = (
        f"The highest signal-to-noise is {header['PEAK_SNR']:.0f}, at {header['PEAK_SEP']:.2f} arcsec and a position "
        f"angle of {header['PEAK_PA']:.0f} degrees."
    )
    return (
        f"{header.get('OBJECT', '')}: the mean over the slices of {header['NFRAMES']} frames, in which the field "
        f"turned by {header['ROTATION']:.0f} degrees. {peak if found else 'Nothing reaches a signal-to-noise of 5.'} "
        "The limit is corrected for throughput and for small samples; a companion raises it at its own separation."
    )
