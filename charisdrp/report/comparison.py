"""Two cubes of one exposure side by side: their figures as text, and as a picture."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from ..algorithms.agreement import measure_agreement, median
from ..errors import InputError
from ..files.atomic import atomic_write
from ..files.cards import CardValue, card_number
from ..files.text import printable
from ..native.arrays import Float32, Indices
from ..products.cube import Cube

log = logging.getLogger(__name__)

SAME_WAVELENGTH = 1e-4
SECONDS_PER_DAY = 86400
NUMBERED = re.compile(r"^(SAT[SF]|SHFT[XY]|BKGND)[\d_]+$")
"""Families of cards, which are named once."""


class CubePair:
    """Each slice of A within the band of B is held against the nearest slice of B."""

    def __init__(self, path_a: Path, path_b: Path) -> None:
        self.paths = path_a, path_b
        self.a, self.b = a, b = Cube.open(path_a), Cube.open(path_b)
        if a.flux.shape[1:] != b.flux.shape[1:]:
            raise InputError(path_b, f"has {b.flux.shape[1:]} lenslets, but {path_a} has {a.flux.shape[1:]}")
        self._in_a, self._in_b = in_a, in_b = self._paired_slices()
        self.wavelengths_nm = a.wavelengths_nm[in_a]
        self.agreement = measure_agreement(a.flux[in_a], a.ivar[in_a], b.flux[in_b], b.ivar[in_b])
        if np.isnan(self.agreement.ratio).all():
            raise InputError(path_b, f"and {path_a} have no light in lenslets that both measure")
        self._warn_of_unlike_cubes()

    def lines(self) -> Iterator[str]:
        """The table of slices, and the cards that differ."""
        got = self.agreement
        columns = {
            "A / B": (got.ratio, ".4f"),
            "level": (got.level, ".3g"),
            "scatter %": (100 * got.scatter, ".2f"),
            "x offset": (got.offset_lenslets.real, "z.3f"),
            "y offset": (got.offset_lenslets.imag, "z.3f"),
            "noise A": (got.noise[0], ".3g"),
            "noise B": (got.noise[1], ".3g"),
            "/ stated A": (got.noise_over_stated[0], ".2f"),
            "/ stated B": (got.noise_over_stated[1], ".2f"),
        }
        yield from (f"A  {self.paths[0]}", f"B  {self.paths[1]}", "")
        yield f"{'nm':>6}" + "".join(f"{title:>12}" for title in columns)
        for index, nm in enumerate(self.wavelengths_nm):
            yield f"{nm:6.1f}" + "".join(_cell(values[index], form) for values, form in columns.values())
        yield "median" + "".join(_cell(median(values), form) for values, form in columns.values())
        yield ""
        yield "A = (A / B) B + level. Offsets are of A from B, in lenslets. Level and noise are in A's unit."
        yield ""
        yield from self._card_lines()

    def draw(self, path: Path) -> None:
        """In the format that the suffix of `path` names."""
        got, nm = self.agreement, self.wavelengths_nm
        figure = Figure(figsize=(13, 8), layout="constrained")
        figure.suptitle(printable(f"A: {self.paths[0]}\nB: {self.paths[1]}"), parse_math=False, fontsize="medium")
        halves = figure.add_gridspec(2, 1)
        images, curves = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        self._draw_slice(*images.subplots(1, 3, sharex=True, sharey=True))
        ratio, offset, noise, stated = curves.subplots(1, 4, sharex=True)
        ratio.errorbar(nm, got.ratio, np.abs(got.ratio) * got.scatter, fmt="o-", color="black", ecolor="gray")
        ratio.set(title="A / B, with the scatter\nof bright lenslets")
        offset.plot(nm, got.offset_lenslets.real, "o-C2", nm, got.offset_lenslets.imag, "s-C4")
        offset.set(title="Offset of A from B\nin lenslets")
        offset.legend(["x", "y"])
        for axes, values, title in (
            (noise, got.noise, "Noise of faint lenslets\nin A's unit"),
            (stated, got.noise_over_stated, "Noise over\nstated error"),
        ):
            axes.plot(nm, values[0], "o-", nm, values[1], "s-")
            axes.set(title=title, ylim=(0, None))
            axes.legend(["A", "B"])
        for axes, ideal in ((ratio, 1), (offset, 0), (noise, 0), (stated, 1)):
            axes.axhline(ideal, color="gray", linewidth=0.8)
            axes.set_xlabel("wavelength (nm)")
        with atomic_write(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=100)

    def _paired_slices(self) -> tuple[Indices, Indices]:
        log_a, log_b = np.log(self.a.wavelengths_nm), np.log(self.b.wavelengths_nm)
        distances = np.abs(log_a[:, None] - log_b)
        reach = np.abs(np.diff(log_b)).max(initial=0) / 2 + SAME_WAVELENGTH
        in_a = np.flatnonzero(distances.min(axis=1) <= reach)
        if not in_a.size:
            raise InputError(self.paths[1], f"has no wavelength in common with {self.paths[0]}")
        return in_a, distances[in_a].argmin(axis=1)

    def _warn_of_unlike_cubes(self) -> None:
        apart_nm = np.abs(self.wavelengths_nm - self.b.wavelengths_nm[self._in_b])
        if (apart_nm > SAME_WAVELENGTH * self.wavelengths_nm).any():
            log.warning("the cubes have other slices; the nearest of B are up to %.1f nm from A's", apart_nm.max())
        if len(self._in_a) < len(self.a.flux):
            log.warning("%d slices of A lie outside the band of B", len(self.a.flux) - len(self._in_a))
        if "WAVELENGTH" in {**self.a.extensions, **self.b.extensions}:
            log.warning("where each lenslet keeps its own wavelengths, slices match only roughly")
        mjd_a, mjd_b = (card_number(cube.cards, "MJD") for cube in (self.a, self.b))
        exposure_seconds = card_number(self.a.cards, "EXPTIME")
        if mjd_a and mjd_b and exposure_seconds and abs(mjd_a - mjd_b) * SECONDS_PER_DAY > exposure_seconds:
            log.warning("the cubes are not of one exposure: their MJD are %.5f and %.5f", mjd_a, mjd_b)

    def _card_lines(self) -> Iterator[str]:
        a, b = ({keyword: value for keyword, (value, _) in cube.cards.items()} for cube in (self.a, self.b))
        differing = [keyword for keyword in a if keyword in b and not _is_same(a[keyword], b[keyword])]
        yield f"{'card':<10}{'A':<32}B" if differing else "The cards that both have are equal."
        yield from (f"{keyword:<9} {a[keyword]!s:<31} {b[keyword]}" for keyword in differing)
        for name, own, other in (("A", a, b), ("B", b, a)):
            if alone := dict.fromkeys(NUMBERED.sub(r"\1*", keyword) for keyword in own if keyword not in other):
                yield from ("", *fill(f"Only in {name}: {' '.join(alone)}", 114, break_on_hyphens=False).splitlines())

    def _draw_slice(self, axes_a: Axes, axes_b: Axes, axes_difference: Axes) -> None:
        measured = np.flatnonzero(np.isfinite(self.agreement.ratio))
        index = measured[len(measured) // 2]
        ratio, level = self.agreement.ratio[index], self.agreement.level[index]
        image_a, image_b = _masked(self.a, self._in_a[index]), ratio * _masked(self.b, self._in_b[index]) + level
        peak = float(np.nanmax(np.abs(image_a)))
        scale = AsinhNorm(peak / 300, vmin=0, vmax=peak)
        for axes, image, title in ((axes_a, image_a, "A"), (axes_b, image_b, "B, scaled to A,")):
            axes.figure.colorbar(axes.imshow(image, norm=scale, cmap="magma", origin="lower"))
            axes.set(title=f"{title} at {self.wavelengths_nm[index]:.0f} nm", xlabel="lenslet")
        difference = self.agreement.difference[index]
        limit = float(np.nanquantile(np.abs(difference), 0.995)) or peak
        shown = axes_difference.imshow(difference, vmin=-limit, vmax=limit, cmap="coolwarm", origin="lower")
        axes_difference.figure.colorbar(shown)
        axes_difference.set(title="A less B, scaled and aligned", xlabel="lenslet")


def _masked(cube: Cube, index: int) -> Float32:
    return np.where(cube.ivar[index] > 0, cube.flux[index], np.nan)


def _cell(value: float, form: str) -> str:
    return (format(value, form) if math.isfinite(value) else "-").rjust(12)


def _is_same(one: CardValue, other: CardValue) -> bool:
    """To the digits that a card holds."""
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=1e-12)
