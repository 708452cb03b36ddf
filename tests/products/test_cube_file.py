from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from charisdrp import CharisdrpError, Cube, InputError
from charisdrp.products.astrometry import Pointing, sky_wcs_cards

GRIDS_NM = {
    "log": np.geomspace(1159.56, 2369.34, 5),
    "linear": np.linspace(1159.56, 2369.34, 5),
    "uneven": np.array([1200.0, 1250, 1400, 1410, 2000]),
}
SKY = sky_wcs_cards(Pointing(ra_deg=10.0, dec_deg=-5.0), (7, 9), 0.0164, -125.0)
BROKEN_CARDS = [
    "BITPIX  = 'no'",
    "NAXIS2  =                 2048",
    "RA      = 00:15:56.886",
    "lower   =                    1",
    "OBJECT  =                 1550",
    "OBJECT  = 'twice'",
    "DATE-OBS= '19/09/2016'",
    "EQUINOX = 'J2000'",
    "CRVAL1  =                  NaN",
    "CRPIX2  =                 1024",
    "OPEN    = 'no end",
    "BLANKED =",
    "NO SIGN here",
    "TABBED  = 'a\tb' / caf\xe9",
    "CHECKSUM= 'stale'",
    "HISTORY kept",
    "HIERARCH CHARIS.FILTER.NAME = 'H'",
]


@pytest.fixture
def cube():
    random = np.random.default_rng(0)
    return Cube(
        flux=random.random((5, 7, 9), np.float32),
        ivar=random.random((5, 7, 9), np.float32),
        flags=random.integers(16, size=(5, 7, 9), dtype=np.uint8),
        wavelengths_nm=GRIDS_NM["log"],
        cards={"OBJECT": ("HD 1160", "Target"), "GAIN": (2, ""), "NONLIN": (True, ""), **SKY},
        raw_header=fits.Header({"FRAMEID": "CRSA00000001"}),
    )


@pytest.fixture
def written(tmp_path):
    def write(cube):
        cube.write(tmp_path / "cube.fits", '{"é": 1}')
        return tmp_path / "cube.fits"

    return write


@pytest.mark.parametrize("grid", GRIDS_NM)
def test_round_trip_is_whole(cube, written, grid):
    extensions = {kind.upper(): np.arange(200, 206).astype(kind) for kind in ("u1", "u2", "u4", "u8", "i2", "i8", "f8")}
    covariance = np.random.default_rng(1).random((7, 9, 5, 5), np.float32)
    changes = {"covariance": covariance, "extensions": extensions, "suffix": "cube_resampled", "tag": "_DIT_001"}
    cube = replace(cube, wavelengths_nm=GRIDS_NM[grid], **changes)
    loaded = Cube.open(written(cube))
    for name in ("flux", "ivar", "flags", "covariance"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(cube, name), strict=True)
    assert list(loaded.extensions) == list(extensions)
    for name, image in extensions.items():
        np.testing.assert_array_equal(loaded.extensions[name], image, strict=True)
    np.testing.assert_allclose(loaded.wavelengths_nm, cube.wavelengths_nm, rtol=1e-14)
    assert (loaded.cards, loaded.raw_header) == (cube.cards, cube.raw_header)
    assert loaded.file_name("a") == "a_cube_resampled_DIT_001.fits"


def test_layout_of_the_file(cube, written):
    cube = replace(cube, covariance=np.zeros((7, 9, 5, 5), np.float32), extensions={"MORE": cube.flux[0] > 0.5})
    with fits.open(written(cube)) as hdus:
        names = ["PRIMARY", "FLUX", "IVAR", "RAWHEAD", "QUALITY", "COVARIANCE", "MORE", "PROVENANCE"]
        assert [hdu.name for hdu in hdus] == names
        assert hdus["PROVENANCE"].data.tobytes().decode() == '{"é": 1}'
        for keyword in ("OBJECT", "LAM_MIN", "DLOGLAM", "CD1_1", "VERSION", "COMMENT"):
            assert hdus[0].header[keyword] == hdus[1].header[keyword] == hdus[2].header[keyword]


@pytest.mark.parametrize("sky", [SKY, {}])
@pytest.mark.parametrize("grid", ["log", "linear"])
def test_astropy_reads_the_axes_without_a_warning(cube, written, fitsverify, grid, sky):
    path = written(replace(cube, wavelengths_nm=GRIDS_NM[grid], cards=sky))
    header = fits.getheader(path, 1)
    ra, dec, metres = WCS(header).pixel_to_world_values(4, 3, np.arange(5))
    np.testing.assert_allclose(metres * 1e9, GRIDS_NM[grid])
    assert ("DLOGLAM" in header) == (grid == "log")
    if sky:
        assert (ra[0], dec[0]) == pytest.approx((10, -5), abs=1e-9)
    fitsverify(path)


def test_single_slice(cube, written, fitsverify):
    parts = {name: getattr(cube, name)[:1] for name in ("flux", "ivar", "flags", "wavelengths_nm")}
    path = written(replace(cube, **parts))
    fitsverify(path)
    assert Cube.open(path).wavelengths_nm == [1159.56]


def test_broken_raw_header_gives_a_valid_file(cube, written, fitsverify):
    with pytest.warns(match="keyword is invalid"):
        raw_header = fits.Header.fromstring("".join(image.ljust(80) for image in BROKEN_CARDS))
    path = written(replace(cube, raw_header=raw_header))
    fitsverify(path)
    stored = fits.getheader(path, 3)
    assert (stored["RA"], stored["OBJECT"], stored["CHARIS.FILTER.NAME"]) == ("00:15:56.886", "1550", "H")
    assert list(stored["HISTORY"]) == ["kept"]
    assert "DATE-OBS = 19/09/2016" in stored["COMMENT"]


@pytest.mark.parametrize("grid", ["log", "linear"])
def test_reads_a_cube_of_charis_dep(cube, tmp_path, grid):
    nm = GRIDS_NM[grid]
    header = fits.Header({"DATE": "20170415", "LAM_MIN": nm[0], "LAM_MAX": nm[-1], "DLOGLAM": np.log(nm[1] / nm[0])})
    cube.flux[0, 0, 0] = np.nan
    images = [fits.ImageHDU(cube.flux, header), fits.ImageHDU(cube.ivar, header), fits.ImageHDU(None, cube.raw_header)]
    images[0].header["SATS0_0"] = "1 2"  # as pyKLIP adds it
    fits.HDUList([fits.PrimaryHDU(header=header), *images]).writeto(tmp_path / "old.fits")
    loaded = Cube.open(tmp_path / "old.fits")
    np.testing.assert_allclose(loaded.wavelengths_nm, nm)
    np.testing.assert_array_equal(loaded.flux, np.nan_to_num(cube.flux))
    assert loaded.ivar[0, 0, 0] == 0
    assert not loaded.flags.any()
    assert (loaded.cards["SATS0_0"][0], loaded.raw_header["FRAMEID"]) == ("1 2", "CRSA00000001")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_bytes(b""), "not a readable FITS"),
        (lambda path: path.write_text("text"), "not a readable FITS"),
        (lambda path: path.write_bytes(path.read_bytes()[:-2880]), "cut off"),
        (lambda path: path.write_bytes(path.read_bytes()[:-3000]), "cut off"),
        (lambda path: fits.writeto(path, np.zeros((3, 3)), overwrite=True), "not a cube"),
        (lambda path: fits.setval(path, "CUBEFMT", value=2), "format version 2.*upgrade"),
    ],
)
def test_unusable_file_is_named_with_the_cause(cube, written, spoil, cause):
    spoil(path := written(cube))
    with pytest.raises(InputError, match=f"cube.fits: .*{cause}"):
        Cube.open(path)


def test_header_text_does_not_steer_the_file_name(cube, written):
    fits.setval(path := written(cube), "FILETAG", value="/../../elsewhere")
    assert Cube.open(path).file_name("a") == "a_cube.fits"


def test_extension_cannot_take_a_name_of_the_format(cube, written):
    with pytest.raises(CharisdrpError, match="quality"):
        written(replace(cube, extensions={"quality": cube.flux}))
