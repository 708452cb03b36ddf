"""A plugin's figure in the report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A figure that the report shows for each product of one kind. Offer it through ``charisdrp_panels``.

    Attributes
    ----------
    title : str
        Its heading, which no other panel may have.
    suffix : str
        It is drawn for each product named ``<name>_<suffix>.fits``.
    draw : callable
        ``draw(path, figure)`` reads the product, draws on the empty Matplotlib figure of 12 by 4 inches, and returns
        a caption in plain text, or None. An exception costs the panel and nothing else.
    """

    title: str
    suffix: str
    draw: Callable[[Path, Figure], str | None]
