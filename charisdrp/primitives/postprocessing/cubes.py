"""What these steps all ask of a cube."""

import numpy as np

from ...errors import CharisdrpError
from ...files.cards import card_text
from ...files.headers import header_value
from ...native.arrays import Mask
from ...products.cube import Cube
from ...products.header_field import held_header


def require_common_wavelengths(cube: Cube) -> None:
    if "WAVELENGTH" in cube.extensions:
        raise CharisdrpError("the lenslets of this cube have wavelengths of their own, so its slices are not images")


def has_two_beams(cube: Cube) -> bool:
    """Whether the Wollaston prism was in, so that the field appears twice. Older cubes say so in the raw header."""
    return str(card_text(cube.cards, "X_CHAWOL") or header_value(held_header(cube), "X_CHAWOL")).upper() == "IN"


def field_mask(cube: Cube) -> Mask:
    """(rows, columns): the lenslets that hold anything in any slice."""
    return np.asarray(cube.flux.any(axis=0) | cube.ivar.any(axis=0))


def frame_name(cube: Cube) -> str:
    return f"frame {card_text(cube.cards, 'ORIGNAME') or 'without a name'}"
