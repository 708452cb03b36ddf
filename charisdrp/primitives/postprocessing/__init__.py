"""Steps that make a cube ready for post-processing."""

from ...engine.primitive import Primitive
from ...hookspecs import hookimpl
from .centring import CentreStar
from .satellite_spots import MeasureSatelliteSpots
from .sky import SubtractSky


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [MeasureSatelliteSpots, SubtractSky, CentreStar]
