"""All that a plugin can offer. A plugin is a module, named by an entry point in the group ``charisdrp``."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from .engine.panel import Panel
    from .engine.primitive import Primitive
    from .products.instrument import Instrument

hookspec = pluggy.HookspecMarker("charisdrp")
hookimpl = pluggy.HookimplMarker("charisdrp")


@hookspec
def charisdrp_primitives() -> Iterable[type[Primitive]]:
    """The steps that this plugin adds. A class `ExtractBoxcar` is the step `extract_boxcar`."""
    raise NotImplementedError


@hookspec
def charisdrp_instruments() -> Iterable[Instrument]:
    """The instruments that this plugin adds."""
    raise NotImplementedError


@hookspec
def charisdrp_recipes() -> Iterable[Path]:
    """The recipe files that this plugin adds. A file `boxcar.yaml` is the recipe `boxcar`."""
    raise NotImplementedError


@hookspec
def charisdrp_panels() -> Iterable[Panel]:
    """The figures that this plugin adds to the report."""
    raise NotImplementedError
