import gzip

import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Frame, InputError, open_images
from charisdrp.testing import MINI

IMAGES = np.arange(3 * 512 * 512).reshape(3, 512, 512) % 1009
LAYOUTS = {
    "cube": lambda: [fits.PrimaryHDU(IMAGES.astype(np.float32))],
    "unsigned cube": lambda: [fits.PrimaryHDU(IMAGES.astype(np.uint16))],
    "compressed cube": lambda: [fits.PrimaryHDU(), fits.CompImageHDU(IMAGES.astype(np.int32))],
    "image and cube": lambda: [fits.PrimaryHDU(1.0 * IMAGES[0]), fits.ImageHDU(1.0 * IMAGES[1:])],
}


def opened(path, hdus, change=bytes):
    fits.HDUList(hdus).writeto(path)
    path.write_bytes(change(path.read_bytes()))
    return open_images(Frame(path=path, instrument=MINI, header=fits.Header(), mode=None))


@pytest.mark.parametrize("change", [bytes, lambda data: gzip.compress(data, 1)], ids=["plain", "gzip"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_images(tmp_path, layout, change):
    assert np.array_equal(list(opened(tmp_path / "a.fits", LAYOUTS[layout](), change).images), IMAGES)


def test_a_cube_that_is_cut_off_keeps_its_whole_planes(tmp_path, caplog):
    reads = opened(tmp_path / "a.fits", LAYOUTS["cube"](), lambda data: data[: len(data) // 2])
    assert np.array_equal(list(reads.images), IMAGES[:1])
    assert reads.cards["ABORTED"][0]
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("data", "kept", "cause"),
    [(None, None, "holds no image"), (IMAGES, 9000, "before its first image ends"), (IMAGES[:, 1:], None, "511 x 512")],
)
def test_a_file_without_a_usable_image_is_refused(tmp_path, data, kept, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.fits", [fits.PrimaryHDU(data)], lambda stored: stored[:kept])
