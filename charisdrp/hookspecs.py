"""All that a plugin can offer. A plugin is a module, named by an entry point in the group ``charisdrp``."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from .engine.panel import Panel
    from .engine.primitive import Primitive
    from .products.instrument import Instrument, Mode
    from .products.product_type import ProductType

hookspec = pluggy.HookspecMarker("charisdrp")
hookimpl = pluggy.HookimplMarker("charisdrp")


@hookspec
def charisdrp_primitives() -> Iterable[type[Primitive]]:
    """Add steps.

    Returns
    -------
    iterable of type
        Subclasses of `Primitive`. A class ``ExtractBoxcar`` is the step ``extract_boxcar``.
    """
    raise NotImplementedError


@hookspec
def charisdrp_instruments() -> Iterable[Instrument]:
    """Add instruments.

    Returns
    -------
    iterable of Instrument
        A file goes to the first instrument that recognises it; the built-in ones come first.
    """
    raise NotImplementedError


@hookspec
def charisdrp_modes(instrument: Instrument) -> Iterable[Mode]:
    """Add modes to an instrument that is built in or comes from any plugin.

    Parameters
    ----------
    instrument : Instrument
        Each known instrument in turn.

    Returns
    -------
    iterable of Mode
        They join ``instrument.modes``, where its ``describe``, corrections and ``select`` find them.
    """
    raise NotImplementedError


@hookspec
def charisdrp_recipes() -> Iterable[Path]:
    """Add recipes.

    Returns
    -------
    iterable of pathlib.Path
        YAML files. A file ``boxcar.yaml`` is the recipe ``boxcar``.
    """
    raise NotImplementedError


@hookspec
def charisdrp_products() -> Iterable[ProductType]:
    """Add types of product from whose files a recipe can start.

    Returns
    -------
    iterable of ProductType
        They are offered each input before the built-in `Cube` and `Ramp` are.
    """
    raise NotImplementedError


@hookspec
def charisdrp_panels() -> Iterable[Panel]:
    """Add figures to the report.

    Returns
    -------
    iterable of Panel
        Each is drawn for every product with its suffix.
    """
    raise NotImplementedError
