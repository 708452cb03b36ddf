"""How the engine reads a type of product from its files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .frame import Frame

if TYPE_CHECKING:
    from astropy.io import fits


@dataclass(frozen=True, kw_only=True)
class ProductType:
    """A product whose files can be the inputs of a recipe. Offer it through ``charisdrp_products``.

    Attributes
    ----------
    kind : type
        The class that steps name in their annotations. No other product type may have a class of the same name.
    suffix : str
        Its files are named ``<name>_<suffix>.fits``; what is made from them is named after ``<name>``.
    keyword : str
        A card that the primary header of each such FITS file has. It spares other files the import of astropy.
    recognises : callable
        ``recognises(path, header)`` tells whether a file holds such a product. `header` is the primary header, and is
        empty if the file is not FITS. Without a `keyword` every input is offered, raw files too, so it must be quick.
        By default the `keyword` alone decides.
    read : callable
        ``read(frame)`` loads ``frame.path`` and returns a `kind`. The instrument has described the frame from the HDU
        ``RAWHEAD`` if there is one, else from the primary header.

    Notes
    -----
    If the file keeps its provenance as the bytes of an image HDU ``PROVENANCE``, what is made from it records that too.
    """

    kind: type
    suffix: str
    keyword: str = ""
    recognises: Callable[[Path, fits.Header], bool] | None = None
    read: Callable[[Frame], object]

    def __post_init__(self) -> None:
        if not (self.keyword or self.recognises):
            raise TypeError("a ProductType needs a `keyword` or `recognises`")
