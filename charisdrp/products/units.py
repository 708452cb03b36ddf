"""The unit of each image that a product's file holds, as BUNIT states it."""

from collections.abc import Mapping

from ..errors import CharisdrpError
from ..files.cards import Cards, card_text
from ..files.fits_file import PURE_NUMBER

COUNT = "count"
"""Detector counts in the interval between two reads. FITS has no word for "per read" or "per bin"."""
FLUX_POWERS = {"FLUX": 1, "RATE": 1, "RESIDUAL": 1, "IVAR": -2, "COVARIANCE": 2}
FIXED_UNITS = {"DETECTOR": COUNT, "SLICES": "nm", "WAVELENGTH": "nm"}


def image_unit(name: str, cards: Cards, stated: Mapping[str, str]) -> str:
    """The `stated` unit of the image `name`, else what its name implies for a flux in the unit of the card BUNIT."""
    if name in stated:
        return unit_power(stated[name], 1)
    if power := FLUX_POWERS.get(name.upper()):
        return unit_power(card_text(cards, "BUNIT") if "BUNIT" in cards else COUNT, power)
    return FIXED_UNITS.get(name.upper(), PURE_NUMBER)


def unit_power(unit: str, power: int) -> str:
    """`unit` to this power, in a spelling that astropy parses."""
    if unit == COUNT:
        return COUNT if power == 1 else f"{COUNT}{power}"
    from astropy.units import Unit  # slow to import, and a cube in counts does without

    try:
        raised = Unit(unit) ** power
    except ValueError:
        raise CharisdrpError(f"{unit!r} is no unit that astropy knows, so it cannot be a BUNIT") from None
    try:
        return unit if power == 1 else raised.to_string("fits")
    except ValueError:  # a unit that the FITS standard lacks, such as the electron
        return str(raised)


def without_unit(cards: Cards) -> Cards:
    """For a header that several HDUs share."""
    return {keyword: card for keyword, card in cards.items() if keyword != "BUNIT"}
