import io

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st

from charisdrp import ImageFile
from charisdrp.files.fits_file import Extension, write_fits
from charisdrp.files.headers import header_cards, header_text, make_header

PRINTABLE = st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=200) | st.text("'&/ a", max_size=200)
RESERVED = ["OBJECT", "DATE", "DATE-OBS", "EQUINOX", "CRVAL1", "CDELT2", "CTYPE4", "NAXIS", "END", "TFORM1", "HISTORY"]
KEYWORDS = st.sampled_from([*RESERVED, "A", "low", "A.LONG KEYWORD", "é", "a=b", "x" * 70]) | st.text(max_size=12)
VALUES = st.text() | PRINTABLE | st.floats() | st.integers() | st.booleans()


def through_a_file(cards):
    buffer = io.BytesIO()
    fits.PrimaryHDU(header=make_header(cards)).writeto(buffer)
    return fits.Header.fromstring(buffer.getvalue())


@given(PRINTABLE | st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63) | st.booleans())
@example("x" * 66 + "'" * 9)
@example("a&" * 60)
@example("it' / s")
@example("field: 1")
@example(-1.2345678901234567e-100)
def test_values_come_back_exactly(value):
    cards = header_cards(through_a_file({"KEY": (value, "why"), "A LONG KEYWORD": (value, "")}))
    values = [found.replace(r"\x2f", "/") if isinstance(found, str) else found for found, _ in cards.values()]
    assert values == [value.rstrip() if isinstance(value, str) else value] * 2
    assert {type(found) for found in values} == {type(value)}


@given(cards=st.dictionaries(KEYWORDS, st.tuples(VALUES, st.text() | PRINTABLE)))
def test_any_cards_give_valid_fits(cards, fitsverify, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "any_cards.fits"
    write_fits(path, header_text(cards), [Extension("IMAGE", np.zeros((2, 2)), header_text(cards))], "{}")
    fitsverify(path)
    ImageFile(suffix="any", images={}, cards=cards).write(path, "{}")
    fitsverify(path)


@pytest.mark.parametrize(
    ("value", "stored"),
    [("β Pic\n", r"\u03b2 Pic\n"), (np.nan, "nan"), (-np.inf, "-inf"), (np.float32(0.5), 0.5), (np.True_, True)],
)
def test_what_fits_lacks_is_spelled_out(value, stored):
    assert through_a_file({"KEY": (value, "é" * 99)})["KEY"] == stored


def test_forbidden_card_stays_readable_as_a_comment():
    header = through_a_file({"EQUINOX": ("J2000", "")})
    assert "EQUINOX" not in header
    assert list(header["COMMENT"]) == ["EQUINOX = J2000"]
