"""Broken cards are mended, and the quick look at a header agrees with the full one."""

import io

import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from charisdrp.files.header_parsing import short_values
from charisdrp.files.headers import header_cards, header_text, header_value
from charisdrp.files.light_header import LazyHeaders, LightHeader


@pytest.mark.parametrize(
    ("card", "keyword", "value"),
    [
        ("RA      = 00:15:56.886 / unquoted", "RA", "00:15:56.886"),
        ("mjd     = 5.765e4", "MJD", 57650.0),
        ("OBJECT  = 'unclosed", "OBJECT", "unclosed"),
        ("OBSERVER= 'O'Neil' / a lone quote", "OBSERVER", "O'Neil"),
        ("AIRMASS =                  NaN", "AIRMASS", "NaN"),
        ("AIRMASS =                1E999", "AIRMASS", "1E999"),
        ("EXPTIME=12", "EXPTIME", 12),
        ("DET.ID  = 3", "DET.ID", 3),
        ("HIERARCH CHARIS.FILTER.NAME = Broadband", "CHARIS.FILTER.NAME", "Broadband"),
        ("just some words", "COMMENT", ["just some words"]),
    ],
)
def test_broken_cards_keep_their_meaning(card, keyword, value):
    assert LightHeader(card.ljust(80))[keyword] == value
    assert short_values(card.ljust(80)) == ({} if "." in keyword or keyword == "COMMENT" else {keyword: value})


def test_long_strings_survive():
    header = fits.Header({"NOTE": "it's long, " * 30 + "really"})
    assert LightHeader(header.tostring(endcard=False, padding=False))["NOTE"] == header["NOTE"]


_pieces = ["KEY", "key", "A B", "HIERARCH ", "CONTINUE", "COMMENT", "END", "=", "= ", "     ", " ", "'", "''", "&", "/"]
_pieces += ["1", "-.5", "e", "E", "D9", "T", "(1, 2)", "a.b: 3", "x" * 60, "?", "."]
_starts = st.sampled_from(["", "KEY     = ", "KEY     = '", "CONTINUE  '", "HIERARCH A.B = "])
_cards = st.builds(
    lambda start, rest: (start + "".join(rest)).ljust(80)[:80], _starts, st.lists(st.sampled_from(_pieces))
)


@given(st.lists(_cards.filter(lambda card: not card.startswith("END     ")), max_size=12))
def test_any_cards_can_be_read_and_written(cards):
    header = LightHeader("".join(cards)).full()
    values = list(header.values())
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(header=header)]).writeto(buffer, output_verify="exception")
    assert len(values) <= 2 * len(cards)
    assert len(fits.HDUList.fromstring(buffer.getvalue())) == 2


def assert_reads_as_astropy(text):
    light, full = LightHeader(text), LightHeader(text).full()
    assert header_text(light) == header_text(full)
    assert repr(header_cards(light)) == repr(header_cards(full))
    # Astropy files a value such as 'a.b: 3' under another keyword, and so finds any twin of the card first.
    records = {card.rawkeyword for card in full.cards if card.field_specifier}
    names = {card.rawkeyword for card in full.cards} - {"COMMENT", "HISTORY", "", *records}
    for keyword in [*names, *(f"hierarch {name.lower()}" for name in names), "ABSENT"]:
        assert (keyword in light) == (keyword in full)
        assert repr(header_value(light, keyword)) == repr(header_value(full, keyword))


@given(st.lists(_cards.filter(lambda card: not card.startswith("END     ")), max_size=12))
def test_the_light_header_reads_any_cards_as_astropy_does(cards):
    assert_reads_as_astropy("".join(cards))


_texts = st.lists(st.sampled_from(_pieces)).map("".join)


@given(st.dictionaries(st.sampled_from(["A", "ESO B C"]), st.tuples(_texts | st.floats() | st.integers(), _texts)))
def test_the_light_header_reads_our_own_cards_as_astropy_does(cards):
    assert_reads_as_astropy(header_text(cards))


def test_short_values_are_those_that_astropy_wrote():
    values = {"A": "it's / ok", "B": True, "C": False, "D": -7, "E": 1.5e-30, "F": None, "G": "", "H": 2**62}
    header = fits.Header([(*card, "a 'comment'") for card in values.items()] + [("D", 8), ("HISTORY", "D = 9")])
    text = header.tostring(endcard=False, padding=False)
    assert repr(short_values(text)) == repr(values)
    assert [each["D"] for each in LazyHeaders([text, text])[:]] == [-7, -7]
