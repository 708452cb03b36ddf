"""What a product shows of itself in a session: a line of text, a picture, and its unit and coordinates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..files.cards import Cards, card_text
from ..files.headers import make_header
from ..files.text import printable
from .units import image_unit

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

MAX_FACT_LENGTH = 60
SHOWN_PERCENTILES = (1, 99.9)


def summary(product: object, facts: Iterable[object]) -> str:
    """A `repr` of up to six facts; those that are empty or None are left out."""
    texts = (" ".join(printable(str(fact)).split()) for fact in facts if fact)
    shown = (text if len(text) <= MAX_FACT_LENGTH else f"{text[: MAX_FACT_LENGTH - 3]}..." for text in texts)
    return f"<{type(product).__name__}: {', '.join(shown)}>"


def sides(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def flux_unit(cards: Cards) -> UnitBase:
    from astropy.units import Unit

    return Unit(image_unit("FLUX", cards, {}))


def wcs_of(cards: Cards, key: str) -> WCS:
    from astropy.wcs import WCS, FITSFixedWarning

    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):  # it tells of dates that it derives
        return WCS(make_header(cards), key=key)


def detector_wcs() -> WCS:
    """The cards of a detector image hold the WCS of its future cube, which does not apply to its pixels."""
    return wcs_of({f"{name}{axis}": (value, "") for axis in (1, 2) for name, value in _PIXEL_AXIS.items()}, " ")


_PIXEL_AXIS: dict[str, str | float] = {"CUNIT": "pixel", "CRPIX": 1.0}


def axes_for(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    return axes


def draw_image(
    axes: Axes | None, image: NDArray[Any], shown: NDArray[np.bool_], *, title: str, element: str, cards: Cards
) -> Axes:
    """On a scale that is linear in the noise and logarithmic above it. What is not `shown` stays blank."""
    from matplotlib.colors import AsinhNorm

    axes, values = axes_for(axes), image[shown] if shown.any() else np.zeros(1)
    low, median, high = np.percentile(values, (SHOWN_PERCENTILES[0], 50, SHOWN_PERCENTILES[1]))
    high = high if high > low else low + 1
    scale = AsinhNorm(max(2 * (median - low), (high - low) / 1000), vmin=low, vmax=high)
    drawn = axes.imshow(np.ma.masked_array(image, ~shown), norm=scale, cmap="magma", origin="lower")
    axes.set_title(title, parse_math=False)
    axes.set(xlabel=f"x ({element})", ylabel=f"y ({element})")
    label = card_text(cards, "BUNIT") if "BUNIT" in cards else "counts per read"
    axes.figure.colorbar(drawn, ax=axes, label=label, format="%.3g")
    return axes
