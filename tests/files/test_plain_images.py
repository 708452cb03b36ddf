"""Plain images are read as astropy reads them, and all others by astropy."""

import gzip

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import InputError
from charisdrp.files.plain_images import open_image_hdus, plain_hdus

IMAGE = np.arange(24).reshape(2, 3, 4)


def written(path, *extensions):
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path)
    return path


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "f4", "f8", "i1", "u2", "u4"])
def test_images_of_each_type_come_back(tmp_path, dtype):
    path = written(tmp_path / "a.fits", fits.ImageHDU(IMAGE.astype(dtype), name="values"))
    assert bool(plain_hdus(path)) == (dtype not in ("i1", "u4"))
    with open_image_hdus(path) as (primary, image):
        assert (primary.name, primary.data, image.name, image.data.dtype.str[1:]) == ("PRIMARY", None, "VALUES", dtype)
        np.testing.assert_array_equal(image.data, IMAGE)


def test_compressed_images_come_back(tmp_path):
    plain = written(tmp_path / "a.fits", fits.ImageHDU(IMAGE))
    (tmp_path / "zipped.fits").write_bytes(gzip.compress(plain.read_bytes()))
    for path in (tmp_path / "zipped.fits", written(tmp_path / "b.fits", fits.CompImageHDU(IMAGE.astype("i4")))):
        with open_image_hdus(path) as hdus:
            np.testing.assert_array_equal(hdus[1].data, IMAGE)


@pytest.mark.parametrize("size_bytes", [4000, 5800])
def test_a_cut_file_is_refused(tmp_path, size_bytes):
    path = written(tmp_path / "a.fits", fits.ImageHDU(IMAGE))
    path.write_bytes(path.read_bytes()[:size_bytes])
    with pytest.raises(InputError, match=r"a\.fits: is cut off"), open_image_hdus(path):
        pass
