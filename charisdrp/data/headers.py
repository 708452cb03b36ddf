"""Between cards and FITS headers."""

from astropy.io import fits

from .cards import Cards


def make_header(cards: Cards) -> fits.Header:
    return fits.Header([(key, value, comment) for key, (value, comment) in cards.items()])


def header_cards(header: fits.Header) -> Cards:
    """The cards of `header` that say something about the data, not about its storage."""
    stripped = header.copy(strip=True)
    return {card.keyword: (card.value, card.comment) for card in stripped.cards if card.keyword not in ("COMMENT", "")}
