"""Builds reference data: a mode's from a sequence of laser flats, the detector's from darks and even light.

Every run imports this package, so the algorithms, which need SciPy and matplotlib, are imported by the steps.
"""

from ...engine.primitive import Primitive
from ...hookspecs import hookimpl
from .detector_maps import MeasurePixelMaps
from .positions import FindSpots, FitWavelengthSolution
from .spot_models import MeasureLensletFlat, ReconstructPsflets


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [FindSpots, FitWavelengthSolution, ReconstructPsflets, MeasureLensletFlat, MeasurePixelMaps]
