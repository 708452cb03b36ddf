"""Turns raw reads of the CHARIS integral-field spectrograph into spectral cubes.

The names in ``__all__`` and in ``charisdrp.testing`` are the public API. They load on first use, so that the command
line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Calibration": "data.calibration",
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
    "Primitive": "engine.primitive",
    "Ramp": "data.ramp",
    "Reads": "data.reads",
    "Reference": "data.reference",
    "Results": "api",
    "describe": "api",
    "hookimpl": "hookspecs",
    "run": "api",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from .api import Results as Results
    from .api import describe as describe
    from .api import run as run
    from .data.calibration import Calibration as Calibration
    from .data.cube import Cube as Cube
    from .data.flags import Flag as Flag
    from .data.frame import Frame as Frame
    from .data.instrument import Instrument as Instrument
    from .data.instrument import Mode as Mode
    from .data.output import ImageFile as ImageFile
    from .data.output import Output as Output
    from .data.ramp import Ramp as Ramp
    from .data.reads import Reads as Reads
    from .data.reference import Reference as Reference
    from .engine.primitive import Primitive as Primitive
    from .errors import CharisdrpError as CharisdrpError
    from .errors import InputError as InputError
    from .hookspecs import hookimpl as hookimpl
    from .optics.grid import LensletGrid as LensletGrid
    from .readout.detector import Detector as Detector


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
