"""An instrument small enough for a whole night of it to be stored."""

from dataclasses import replace

import charisdrp
from charisdrp.testing import MINI

MICRO = replace(
    MINI,
    name="MICRO",
    instrume_pattern="^MICRO$",
    detector=replace(MINI.detector, shape=(96, 64), channels=2),
    grid=charisdrp.LensletGrid((9, 9)),
)


@charisdrp.hookimpl
def charisdrp_instruments():
    return [MICRO]
