"""Raw files in all their forms give the same reads, or a clear refusal."""

import gzip
import io
import os
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from charisdrp import Frame, InputError
from charisdrp.files import image_search
from charisdrp.files.hdus import read_primary_header
from charisdrp.instruments import MINI
from charisdrp.primitives.readout import FitOptimalRamp
from charisdrp.products.raw_file import open_reads

INSTRUMENT = replace(MINI, detector=replace(MINI.detector, shape=(30, 48), channels=8))
_random = np.random.default_rng(0)
_rate = np.pad(_random.choice([0, 20, 8000], (22, 40)), 4)
COUNTS = (_random.normal(10_000, 8, (4, 30, 48)) + _rate * np.arange(1, 5)[:, None, None]).astype(np.uint16)
HDU_BYTES = 2 * 2880


def fits_bytes(images=COUNTS, hdu=fits.ImageHDU, extra=(), **cards):
    hdus = [fits.PrimaryHDU(header=fits.Header({"INSTRUME": "MINI", **cards})), *(hdu(image) for image in images)]
    hdus[2:2] = extra
    buffer = io.BytesIO()
    fits.HDUList(hdus).writeto(buffer)
    return buffer.getvalue()


def scaled(image):
    hdu = fits.ImageHDU(image.astype(float))
    hdu.scale("int32", bscale=0.5, bzero=100)
    return hdu


def open_file(path, content=None):
    if content is not None:
        path.write_bytes(content)
    return open_reads(Frame(path=path, instrument=INSTRUMENT, header=read_primary_header(path), mode=None))


def with_card(content, keyword, value):
    """The first such card after the primary header gets another value."""
    start = content.index(keyword.ljust(8).encode() + b"=", 2880)
    return content[:start] + f"{keyword:<8}= {value:>20}".ljust(80).encode() + content[start + 80 :]


PLAIN = fits_bytes()
TILED = fits_bytes(hdu=fits.CompImageHDU)
LAST_TILED = TILED.rindex(b"XTENSION")
FORMS = {
    "plain": lambda: PLAIN,
    "gzip": lambda: gzip.compress(PLAIN),
    "tiles": lambda: TILED,
    "gzipped tiles": lambda: gzip.compress(TILED),
    "tiles of four rows": lambda: fits_bytes(hdu=partial(fits.CompImageHDU, tile_shape=(4, 48))),
    "square tiles": lambda: fits_bytes(hdu=partial(fits.CompImageHDU, tile_shape=(16, 16))),
    "gzip tiles": lambda: fits_bytes(hdu=partial(fits.CompImageHDU, compression_type="GZIP_2")),
    "hcompress tiles": lambda: fits_bytes(hdu=partial(fits.CompImageHDU, compression_type="HCOMPRESS_1")),
    "32-bit tiles": lambda: fits_bytes(COUNTS.astype("i4"), hdu=fits.CompImageHDU),
    "some tiles": lambda: fits_bytes(COUNTS[[0, 2, 3]], extra=[fits.CompImageHDU(COUNTS[1])]),
    "tiles with a reference channel": lambda: fits_bytes(np.pad(COUNTS, [(0, 0), (0, 0), (6, 0)]), fits.CompImageHDU),
    "signed tiles": lambda: fits_bytes(COUNTS.astype("i2"), hdu=fits.CompImageHDU),
    "float32": lambda: fits_bytes(COUNTS.astype("f4")),
    "float64": lambda: fits_bytes(COUNTS.astype("f8")),
    "int32": lambda: fits_bytes(COUNTS.astype("i4")),
    "uint32": lambda: fits_bytes(COUNTS.astype("u4")),
    "wrapped int16": lambda: fits_bytes(COUNTS.astype("i2")),
    "int16 without its offset": lambda: fits_bytes((COUNTS.astype("i4") - 32768).astype("i2")),
    "scaled": lambda: fits_bytes(hdu=scaled),
    "mixed types": lambda: fits_bytes([COUNTS[0].astype("f4"), *COUNTS[1:]]),
    "reference channel": lambda: fits_bytes(np.pad(COUNTS, [(0, 0), (0, 0), (6, 0)], constant_values=65_000)),
    "third axis of one": lambda: fits_bytes(COUNTS[:, None]),
    "table": lambda: fits_bytes(extra=[fits.BinTableHDU(np.zeros(700, [("a", "f8")])), fits.ImageHDU()]),
    "trailing zeros": lambda: PLAIN + bytes(100),
    "broken card": lambda: PLAIN.replace(b"INSTRUME= 'MINI    '", b"instrume= MIN\xcf      "),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_reads_and_ramp(tmp_path, form):
    reads = open_file(tmp_path / "any name.dat", FORMS[form]())
    np.testing.assert_array_equal(list(reads.images), COUNTS)
    assert (len(reads.headers), reads.cards) == (4, {})
    from_file, from_arrays = (FitOptimalRamp().run(each) for each in (reads, replace(reads, images=list(COUNTS))))
    np.testing.assert_array_equal(from_file.rate, from_arrays.rate)
    np.testing.assert_array_equal(from_file.ivar, from_arrays.ivar)


def test_odd_paths_in_a_read_only_folder(tmp_path):
    folder = tmp_path / "nuit d'été [2].fits"
    folder.mkdir()
    (folder / "a[1].FITS.gz").write_bytes(gzip.compress(PLAIN))
    folder.chmod(0o555)
    np.testing.assert_array_equal(open_file(folder / "a[1].FITS.gz").images[1:3], COUNTS[1:3])
    assert len(list(folder.iterdir())) == 1


def test_signed_reads_near_zero_and_blanks_are_kept(tmp_path):
    signed = np.tile(np.arange(-24, 24, dtype="i2"), (2, 30, 1))
    np.testing.assert_array_equal(list(open_file(tmp_path / "a", fits_bytes(signed)).images), signed)
    blanked = fits_bytes(signed, hdu=lambda image: fits.ImageHDU(image, fits.Header({"BLANK": -24})))
    np.testing.assert_array_equal(np.isnan(open_file(tmp_path / "b", blanked).images[0]), signed[0] == -24)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN[:-100],
        PLAIN[:-2880],
        PLAIN[:-3000],
        PLAIN[: -HDU_BYTES + 3],
        PLAIN[:-HDU_BYTES] + bytes(HDU_BYTES),
        gzip.compress(PLAIN)[:-500],
        gzip.compress(PLAIN[:-100]),
        TILED[: LAST_TILED + 1000],
        TILED[: LAST_TILED + 2900],
        TILED[: LAST_TILED + 4000],
        TILED[: LAST_TILED - 2880] + with_card(TILED[LAST_TILED - 2880 :], "PCOUNT", 0),
    ],
    ids=[
        "data",
        "no data",
        "header",
        "keyword",
        "zeros",
        "gzip",
        "before gzip",
        "tile header",
        "table",
        "heap",
        "unclosed heap",
    ],
)
def test_an_aborted_ramp_keeps_its_whole_reads(tmp_path, caplog, content):
    reads = open_file(tmp_path / "a.fits", content)
    np.testing.assert_array_equal(list(reads.images), COUNTS[:3])
    assert FitOptimalRamp().run(reads).cards["ABORTED"][0] is True
    assert "a.fits: the file is cut off; using its 3 whole reads" in caplog.text


REFUSED = {
    "is empty": lambda: b"",
    "is not a FITS file": lambda: b"hello" * 1000,
    "is cut off within its first header": lambda: PLAIN[:1000],
    "is cut off before its second read": lambda: PLAIN[: 2880 + HDU_BYTES + 3000],
    "holds 0 reads": lambda: fits_bytes([]),
    "holds 1 read;": lambda: fits_bytes(COUNTS[:1]),
    "different shapes": lambda: fits_bytes([COUNTS[0], COUNTS[1, 1:]]),
    "but MINI has 30 x 48": lambda: fits_bytes(COUNTS[:, 1:]),
    "holds a cube": lambda: fits_bytes([COUNTS, COUNTS]),
    "the limit is 8192": lambda: with_card(PLAIN, "NAXIS1", 10**9),
    "has an HDU of": lambda: with_card(PLAIN, "PCOUNT", 10**15),
    "NAXIS2 is -30": lambda: with_card(PLAIN, "NAXIS2", -30),
    "BITPIX 12": lambda: with_card(PLAIN, "BITPIX", 12),
    "does not end within": lambda: b"SIMPLE" + b" " * 2**21,
    "damaged gzip": lambda: gzip.compress(PLAIN)[:-8] + bytes(8),
    "cannot be decompressed": lambda: TILED.replace(b"RICE_1", b"GZIP_1"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=rf"bad\.fits: .*{cause}"):
        open_file(tmp_path / "bad.fits", REFUSED[cause]())


def test_what_is_no_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in [("missing", "does not exist"), (".", "is a folder"), ("pipe", "is not a regular file")]:
        with pytest.raises(InputError, match=cause):
            read_primary_header(tmp_path / name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_reads_is_exact(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(image_search, "MAX_READS", 3)
    assert len(open_file(tmp_path / "a.fits", pack(fits_bytes(COUNTS[:3]))).images) == 3
    with pytest.raises(InputError, match="more reads than the limit of 3"):
        open_file(tmp_path / "b.fits", pack(PLAIN))


@pytest.mark.parametrize("content", [PLAIN, TILED], ids=["plain", "tiles"])
def test_a_file_that_shrinks_after_opening_is_named(tmp_path, content):
    reads = open_file(tmp_path / "a.fits", content)
    os.truncate(tmp_path / "a.fits", 9000)
    with pytest.raises(InputError, match=r"a\.fits: cannot be read any more"):
        FitOptimalRamp().run(reads)


@given(st.integers(0, len(PLAIN) - 1), st.binary(min_size=1, max_size=30), st.booleans())
def test_damage_anywhere_gives_reads_or_a_refusal(tmp_path_factory, place, junk, in_header):
    place = 2880 + place % 700 if in_header else place
    try:
        reads = open_file(tmp_path_factory.mktemp("raw") / "a.fits", PLAIN[:place] + junk + PLAIN[place + len(junk) :])
    except InputError as error:
        assert error.path.name == "a.fits"
    else:
        assert {image.shape for image in reads.images} == {(30, 48)}


def test_rice_rows_need_no_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    np.testing.assert_array_equal(list(open_file(tmp_path / "a.fits", TILED).images), COUNTS)
    with pytest.raises(InputError, match="TMPDIR"):
        open_file(tmp_path / "b.fits", gzip.compress(TILED))


def test_false_datasums_in_all_reads_raise_a_doubt(tmp_path):
    content = TILED.replace(b"ZGCOUNT =                    1", b"DATASUM = '12345'             ")
    reads = open_file(tmp_path / "a.fits", content)
    np.testing.assert_array_equal(list(reads.images), COUNTS)
    assert "DATASUM" in FitOptimalRamp().run(reads).cards["DOUBT DATASUM"][0]
