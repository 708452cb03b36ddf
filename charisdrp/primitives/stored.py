"""Saves a ramp."""

import numpy as np

from ..engine.primitive import Primitive
from ..hookspecs import hookimpl
from ..products.output import ImageFile
from ..products.ramp import Ramp


class SaveRamp(Primitive):
    """Write the rate, its inverse variance and its flags to `<name>_ramp.fits`."""

    def run(self, ramp: Ramp) -> ImageFile:
        images: dict[str, np.ndarray] = {"RATE": ramp.rate, "IVAR": ramp.ivar, "FLAGS": ramp.flags}
        return ImageFile(suffix=f"ramp{ramp.tag}", images=images, cards=ramp.cards)


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [SaveRamp]
