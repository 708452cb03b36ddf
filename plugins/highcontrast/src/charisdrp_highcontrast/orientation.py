"""How the sky lies on a cube."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from charisdrp import Cards, Cube

from .cubes import number, text

PYKLIP_NORTH_OFFSET_DEG = 113.5
"""pyKLIP takes the position angle of +y to be PARANG plus this, whatever the date."""


@dataclass(frozen=True, kw_only=True)
class Orientation:
    """From a cube's measured WCS.

    Attributes
    ----------
    up_deg : float
        The position angle of +y, east of north, in [0, 360).
    mirrored : bool
        Whether east lies clockwise of north, with +y up and +x to the right. Reversing the columns mends that.
    scale_arcsec : float
        Of a lenslet.
    """

    up_deg: float
    mirrored: bool
    scale_arcsec: float


def orientation(cube: Cube) -> Orientation | None:
    """How the sky lies on `cube`.

    Parameters
    ----------
    cube : Cube
        One without the alternate WCS `A`, such as charis-dep's, needs its `frame`, as it has in a recipe.

    Returns
    -------
    Orientation or None
        None without a time or a pointing, or where the rotator did not hold the pupil fixed.
    """
    cards = with_measured_wcs(cube).cards
    if "CD1_1A" not in cards:
        return None
    matrix = np.array([[number(cards, f"CD{row}_{column}A") for column in "12"] for row in "12"], float)
    determinant = float(np.linalg.det(matrix))
    up_deg = math.degrees(math.atan2(*matrix[:, 1])) % 360
    return Orientation(up_deg=up_deg, mirrored=determinant > 0, scale_arcsec=3600 * math.sqrt(abs(determinant)))


def with_measured_wcs(cube: Cube) -> Cube:
    """Gives an older cube that WCS, and its time and angles anew: they were those of the exposure's start."""
    frame = cube.frame
    if "CD1_1A" in cube.cards or frame is None or frame.mjd is None:
        return cube
    cards = frame.instrument.cards_at(frame, frame.mjd)
    return replace(cube, cards={**cube.cards, **cards}) if "CD1_1A" in cards else cube


def unmirrored(cube: Cube) -> Cube:
    """With its columns reversed if the sky was mirrored, and cards by which pyKLIP derotates it rightly."""
    found = orientation(cube)
    if found is None or not found.mirrored:
        return cube
    last = cube.flux.shape[2] - 1
    cards = dict(cube.cards)

    def put(keyword: str, value: float | str) -> None:
        if keyword in cards:
            cards[keyword] = (value, cards[keyword][1])

    for keyword in cube.cards:
        if re.fullmatch(r"SATS\d+_\d", keyword):
            x, y = text(cards, keyword).split()
            put(keyword, f"{last - float(x):.3f} {y}")
    put("STAR_X", last - (number(cards, "STAR_X") or 0))
    for row in "12":
        put(f"CD{row}_1A", -(number(cards, f"CD{row}_1A") or 0))
        for column in "12":
            put(f"CD{row}_{column}", cards[f"CD{row}_{column}A"][0])
    for keyword in ("CRPIX1", "CRPIX1A"):
        put(keyword, last + 2 - (number(cards, keyword) or 0))
    put("TOT_ROT", -found.up_deg)
    changes: Cards = {
        "UNMIRROR": (True, "Columns reversed, since the sky was mirrored"),
        "TRUEPANG": cube.cards["PARANG"],
        "PARANG": ((found.up_deg - PYKLIP_NORTH_OFFSET_DEG) % 360, "As pyKLIP needs it; the true one is TRUEPANG"),
    }
    on_grid = {
        name: image[..., ::-1].copy()
        for name, image in cube.extensions.items()
        if name == "PSF" or image.shape[-2:] == cube.flux.shape[1:]
    }
    return replace(
        cube,
        flux=cube.flux[..., ::-1].copy(),
        ivar=cube.ivar[..., ::-1].copy(),
        flags=cube.flags[..., ::-1].copy(),
        covariance=None if cube.covariance is None else cube.covariance[:, ::-1].copy(),
        cards={**cards, **changes},
        extensions={**cube.extensions, **on_grid},
    )
