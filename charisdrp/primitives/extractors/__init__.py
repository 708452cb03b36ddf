"""From a count rate to a cube."""

from ...engine.primitive import Primitive
from ...hookspecs import hookimpl
from .model_fits import ExtractChi2, ExtractJoint
from .row_sums import ExtractAperture, ExtractOptimal


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [ExtractJoint, ExtractChi2, ExtractOptimal, ExtractAperture]
