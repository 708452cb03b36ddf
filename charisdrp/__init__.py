"""Turns raw reads of the CHARIS integral-field spectrograph into spectral cubes.

The names in ``__all__`` and in ``charisdrp.testing`` are the public API; docs/promises.md names their internal
members. They load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

_HOMES = {
    "Calibration": "products.calibration",
    "Cards": "files.cards",
    "CharisdrpError": "errors",
    "Cube": "products.cube",
    "Detector": "algorithms.readout.detector",
    "Flag": "products.flags",
    "Frame": "products.frame",
    "ImageFile": "products.output",
    "InputError": "errors",
    "Instrument": "products.instrument",
    "LensletGrid": "algorithms.optics.grid",
    "Mode": "products.instrument",
    "Output": "products.output",
    "Panel": "engine.panel",
    "Pointing": "products.astrometry",
    "Primitive": "engine.primitive",
    "ProductType": "products.product_type",
    "Ramp": "products.ramp",
    "Reads": "products.reads",
    "Reference": "products.reference",
    "ReferenceSource": "products.instrument",
    "Results": "api",
    "Site": "products.astrometry",
    "Templates": "algorithms.optics.templates",
    "describe": "api",
    "doubt": "products.verdict",
    "header_number": "files.headers",
    "hookimpl": "hookspecs",
    "local_angles": "products.astrometry",
    "map_blocks": "native.threads",
    "open_images": "products.raw_file",
    "pointing_cards": "products.astrometry",
    "run": "api",
    "run_step": "api",
    "sky_wcs_cards": "products.astrometry",
    "time_cards": "products.astrometry",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from .algorithms.optics.grid import LensletGrid as LensletGrid
    from .algorithms.optics.templates import Templates as Templates
    from .algorithms.readout.detector import Detector as Detector
    from .api import Results as Results
    from .api import describe as describe
    from .api import run as run
    from .api import run_step as run_step
    from .engine.panel import Panel as Panel
    from .engine.primitive import Primitive as Primitive
    from .errors import CharisdrpError as CharisdrpError
    from .errors import InputError as InputError
    from .files.cards import Cards as Cards
    from .files.headers import header_number as header_number
    from .hookspecs import hookimpl as hookimpl
    from .native.threads import map_blocks as map_blocks
    from .products.astrometry import Pointing as Pointing
    from .products.astrometry import Site as Site
    from .products.astrometry import local_angles as local_angles
    from .products.astrometry import pointing_cards as pointing_cards
    from .products.astrometry import sky_wcs_cards as sky_wcs_cards
    from .products.astrometry import time_cards as time_cards
    from .products.calibration import Calibration as Calibration
    from .products.cube import Cube as Cube
    from .products.flags import Flag as Flag
    from .products.frame import Frame as Frame
    from .products.instrument import Instrument as Instrument
    from .products.instrument import Mode as Mode
    from .products.instrument import ReferenceSource as ReferenceSource
    from .products.output import ImageFile as ImageFile
    from .products.output import Output as Output
    from .products.product_type import ProductType as ProductType
    from .products.ramp import Ramp as Ramp
    from .products.raw_file import open_images as open_images
    from .products.reads import Reads as Reads
    from .products.reference import Reference as Reference
    from .products.verdict import doubt as doubt


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
