"""Saves a ramp, and lets recipes start from saved ramps and cubes."""

from ..engine.primitive import Primitive
from ..hookspecs import hookimpl
from ..products.cube import Cube
from ..products.cube_file import is_cube_file
from ..products.frame import Frame
from ..products.header_field import held_header, light_replace
from ..products.output import ImageFile
from ..products.product_type import ProductType
from ..products.ramp import Ramp, load_ramp, saved_ramp
from ..products.recognition import frame_type_cards


class SaveRamp(Primitive):
    """Write the ramp to `<name>_ramp.fits`, from which another recipe can go on."""

    def run(self, ramp: Ramp) -> ImageFile:
        return saved_ramp(ramp)


def load_cube(frame: Frame) -> Cube:
    cube = Cube.open(frame.path)
    raw_header = held_header(frame if frame.corrected_cards else cube)
    return light_replace(cube, raw_header=raw_header, cards={**cube.cards, **frame_type_cards(frame)})


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [SaveRamp]


@hookimpl
def charisdrp_products() -> list[ProductType]:
    return [
        ProductType(kind=Ramp, suffix="ramp", keyword="RAMPFMT", read=load_ramp),
        ProductType(kind=Cube, suffix="cube", recognises=is_cube_file, read=load_cube),
    ]
