"""Satellite spots and the star as header cards. pyKLIP reads SATS and SATF."""

import re
from itertools import count, takewhile

import numpy as np

from ..files.cards import Cards
from ..native.arrays import Complex, Float64

SPOT_KEYWORD = re.compile(r"SAT[SF]\d+_\d|SATSEP|STAR_[XY]")


def position_cards(positions: Complex) -> Cards:
    """For (slices, spots) positions, x + iy in lenslets from 0."""
    spots = {
        f"SATS{index}_{spot}": (f"{position.real:.3f} {position.imag:.3f}", "Satellite spot: x and y, from 0")
        for (index, spot), position in np.ndenumerate(positions)
    }
    return {**star_cards(mid_band(positions.mean(axis=1))), **spots}


def star_cards(star: complex) -> Cards:
    return {
        "STAR_X": (round(star.real, 3), "Column of the star at mid-band, from 0"),
        "STAR_Y": (round(star.imag, 3), "Row of the star at mid-band, from 0"),
    }


def peak_cards(peaks: Float64) -> Cards:
    return {
        f"SATF{index}_{spot}": (float(f"{peak:.6g}"), "Satellite spot: peak flux")
        for (index, spot), peak in np.ndenumerate(peaks)
    }


def recorded_positions(cards: Cards, slices: int) -> Complex | None:
    """The (slices, spots) positions in the cards, or None unless every slice has them."""
    spots = list(takewhile(lambda spot: f"SATS0_{spot}" in cards, count()))
    try:
        texts = [[str(cards[f"SATS{index}_{spot}"][0]).split() for spot in spots] for index in range(slices)]
        return np.asarray_chkfinite(texts, float) @ np.array([1, 1j]) if spots else None
    except (KeyError, ValueError):
        return None


def without_spots(cards: Cards) -> Cards:
    return {keyword: card for keyword, card in cards.items() if not SPOT_KEYWORD.fullmatch(keyword)}


def mid_band(by_slice: Complex) -> complex:
    return complex(by_slice[len(by_slice) // 2] + by_slice[(len(by_slice) - 1) // 2]) / 2
