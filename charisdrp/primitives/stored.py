"""Saves a ramp, and lets recipes start from saved ramps and cubes."""

from dataclasses import replace

from ..engine.primitive import Primitive
from ..hookspecs import hookimpl
from ..products.cube import Cube
from ..products.cube_file import is_cube_file
from ..products.frame import Frame
from ..products.output import ImageFile
from ..products.product_type import ProductType
from ..products.ramp import Ramp, load_ramp, saved_ramp
from ..products.ramp_file import is_ramp_file
from ..products.recognition import frame_type_cards


class SaveRamp(Primitive):
    """Write the ramp to `<name>_ramp.fits`, from which another recipe can go on."""

    def run(self, ramp: Ramp) -> ImageFile:
        return saved_ramp(ramp)


def load_cube(frame: Frame) -> Cube:
    cube = Cube.open(frame.path)
    raw_header = frame.header if frame.corrected_cards else cube.raw_header
    return replace(cube, raw_header=raw_header, cards={**cube.cards, **frame_type_cards(frame)})


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [SaveRamp]


@hookimpl
def charisdrp_products() -> list[ProductType]:
    return [
        ProductType(kind=Ramp, suffix="ramp", recognises=is_ramp_file, read=load_ramp),
        ProductType(kind=Cube, suffix="cube", recognises=is_cube_file, read=load_cube),
    ]
