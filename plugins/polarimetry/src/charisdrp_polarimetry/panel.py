"""The picture of Stokes cubes in the report."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .images import ratio
from .stokes import Stokes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_stokes(path: Path, figure: "Figure") -> str:
    """Qphi beside Uphi on one scale, the frames by cycle, and the efficiency by slice."""
    stokes = Stokes.open(path)
    axes = figure.subplot_mosaic("QUF;QUE", width_ratios=[1, 1, 1.3])
    images, slices, frames = stokes.images(), stokes.slices, stokes.frames

    # One weight for each slice, so that all pixels show the same mean spectrum.
    measured = np.isfinite(images["QPHI_VAR"])
    typical = [
        np.median(each[seen]) if seen.any() else np.inf for each, seen in zip(images["QPHI_VAR"], measured, strict=True)
    ]
    weights = measured / np.array(typical)[:, None, None]
    seen = weights.sum(axis=0) > weights.sum(axis=0).max() / 2
    means = {
        name: ratio((images[name] * weights).sum(axis=0), weights.sum(axis=0), seen, np.nan)
        for name in ("QPHI", "UPHI")
    }
    limit = np.quantile(np.abs([mean[seen] for mean in means.values()]), 0.999)
    arcsec = 3600 * float(stokes.cards["CD2_2"][0])
    half, reach = arcsec * len(seen) / 2, arcsec * (abs(np.argwhere(seen) - len(seen) // 2).max() + 1)
    for name, mean in means.items():
        plot = axes[name[0]]
        shown = plot.imshow(
            mean, origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(half, -half, -half, half)
        )
        plot.set(title=rf"${name[0]}_\phi$", xlabel="east (arcsec)", xlim=(reach, -reach), ylim=(-reach, reach))
        plot.set_facecolor("0.8")
    axes["Q"].set_ylabel("north (arcsec)")
    figure.colorbar(shown, ax=[axes["Q"], axes["U"]], shrink=0.7, label=str(stokes.cards["BUNIT"][0]))

    used, numbers = frames["CYCLE"] > 0, np.arange(1, len(frames["CYCLE"]) + 1)
    unknown_deg = -22.5
    plates_deg = np.where(frames["PLATE"] > -1, frames["PLATE"], unknown_deg)
    axes["F"].plot(numbers[used], plates_deg[used], "o", markersize=4, label="used")
    axes["F"].plot(numbers[~used], plates_deg[~used], "x", color="tab:red", label="left out")
    axes["F"].set_yticks([unknown_deg, 0, 22.5, 45, 67.5], ["none", "0", "22.5", "45", "67.5"])
    axes["F"].set(xlabel="frame", ylabel="plate (deg)")
    axes["F"].locator_params(axis="x", integer=True)
    axes["F"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    axes["E"].plot(slices["WAVELENGTH"], slices["EFFICIENCY"], ".-", label="mean")
    axes["E"].plot(slices["WAVELENGTH"], slices["WORST_EFFICIENCY"], ":", label="worst angle")
    axes["E"].set(xlabel="wavelength (nm)", ylabel="efficiency", ylim=(0, 1.05))
    axes["E"].legend(ncols=2, frameon=False)

    reasons = Counter(frames["REASON"][~used].tolist())
    return " ".join(
        [
            f"{stokes.cards.get('OBJECT', ('',))[0]}, in the weighted mean of the slices.",
            f"Cycles used: {frames['CYCLE'].max()}, with {used.sum()} of {len(used)} frames.",
            *(f"{count} left out: {reason}." for reason, count in reasons.items()),
            f"The star's polarisation was {'' if stokes.cards['STARPOL'][0] else 'not '}removed.",
            *(f"Suspect: {reason}." for key, (reason, _) in stokes.cards.items() if key.startswith("DOUBT ")),
        ]
    )
