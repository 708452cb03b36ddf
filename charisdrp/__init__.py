"""Turns raw reads of the CHARIS integral-field spectrograph into spectral cubes.

The names in ``__all__`` and in ``charisdrp.testing`` are the public API; docs/promises.md names their internal
members. They load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Calibration": "data.calibration",
    "Cards": "data.cards",
    "CharisdrpError": "errors",
    "Cube": "data.cube",
    "Detector": "readout.detector",
    "Flag": "data.flags",
    "Frame": "data.frame",
    "ImageFile": "data.output",
    "InputError": "errors",
    "Instrument": "data.instrument",
    "LensletGrid": "optics.grid",
    "Mode": "data.instrument",
    "Output": "data.output",
    "Pointing": "astrometry",
    "Primitive": "engine.primitive",
    "Ramp": "data.ramp",
    "Reads": "data.reads",
    "Reference": "data.reference",
    "ReferenceSource": "data.instrument",
    "Results": "api",
    "Site": "astrometry",
    "Templates": "optics.templates",
    "describe": "api",
    "header_number": "data.headers",
    "hookimpl": "hookspecs",
    "local_angles": "astrometry",
    "map_blocks": "parallel",
    "open_images": "data.raw",
    "pointing_cards": "astrometry",
    "run": "api",
    "sky_wcs_cards": "astrometry",
    "time_cards": "astrometry",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from .api import Results as Results
    from .api import describe as describe
    from .api import run as run
    from .astrometry import Pointing as Pointing
    from .astrometry import Site as Site
    from .astrometry import local_angles as local_angles
    from .astrometry import pointing_cards as pointing_cards
    from .astrometry import sky_wcs_cards as sky_wcs_cards
    from .astrometry import time_cards as time_cards
    from .data.calibration import Calibration as Calibration
    from .data.cards import Cards as Cards
    from .data.cube import Cube as Cube
    from .data.flags import Flag as Flag
    from .data.frame import Frame as Frame
    from .data.headers import header_number as header_number
    from .data.instrument import Instrument as Instrument
    from .data.instrument import Mode as Mode
    from .data.instrument import ReferenceSource as ReferenceSource
    from .data.output import ImageFile as ImageFile
    from .data.output import Output as Output
    from .data.ramp import Ramp as Ramp
    from .data.raw import open_images as open_images
    from .data.reads import Reads as Reads
    from .data.reference import Reference as Reference
    from .engine.primitive import Primitive as Primitive
    from .errors import CharisdrpError as CharisdrpError
    from .errors import InputError as InputError
    from .hookspecs import hookimpl as hookimpl
    from .optics.grid import LensletGrid as LensletGrid
    from .optics.templates import Templates as Templates
    from .parallel import map_blocks as map_blocks
    from .readout.detector import Detector as Detector


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
