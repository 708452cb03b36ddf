"""Where raw files enter: the images that `files` finds become the reads of a frame's detector."""

import logging
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.cards import Cards
from ..files.hdus import naming_faults, open_regular
from ..files.image_search import find_images, sides
from ..files.light_header import LazyHeaders
from ..files.stored_images import UNSIGNED_ZERO, StoredImage, StoredImages
from .frame import Frame
from .reads import Reads
from .verdict import doubt

log = logging.getLogger(__name__)


def open_reads(frame: Frame) -> Reads:
    """The reads of a file with one image HDU for each. Their pixels stay on disk until they are used."""
    return _open_images(frame, ramp=True)


def open_images(frame: Frame) -> Reads:
    """All images of a raw file, for `Instrument.read`: one or more, in HDUs of their own or as the planes of a cube.

    Each loads on access, as float32. Of a file that is cut off, the whole images are used, with a warning.

    Parameters
    ----------
    frame : Frame

    Returns
    -------
    Reads
        Each image is (rows, columns), in counts.
    """
    return _open_images(frame, ramp=False)


def _open_images(frame: Frame, *, ramp: bool) -> Reads:
    path, (rows, columns) = frame.path, frame.instrument.detector.shape

    def check_axes(axes: tuple[int, ...]) -> None:
        if ramp and np.prod(axes[:-2]) > 1:
            raise InputError(path, f"holds a cube of {sides(axes)} values, not raw reads")
        # Early files have a reference channel in front.
        if axes[-2:] not in [(rows, columns), (rows, columns + frame.instrument.detector.channel_width_px)]:
            expected = f"{frame.instrument.name} has {sides((rows, columns))}"
            raise InputError(path, f"has images of {sides(axes[-2:])} pixels, but {expected}")

    with naming_faults(path), ExitStack() as opened:
        found = find_images(path, opened.enter_context(open_regular(path)), opened, check_axes)
        count, whole = len(found.images), not found.is_cut_off
        if not count and not ramp:
            raise InputError(path, "holds no image" if whole else "is cut off before its first image ends")
        if count < 2 and ramp:
            cause = (
                f"holds {count} read{'' if count == 1 else 's'}" if whole else "is cut off before its second read ends"
            )
            raise InputError(path, f"{cause}; a ramp needs at least two")
        restored = _restore_unsigned(path, found.images)
        images = StoredImages(path, restored, found.images[0].shape[1] - columns)
        weakref.finalize(images, opened.pop_all().close)
    cards: Cards = {}
    if found.has_false_datasums:
        cards = doubt("datasum", "most DATASUM cards of the raw file are wrong, so its pixels may be too")
    if not whole:
        log.warning("%s: the file is cut off; using its %d whole reads", path, count)
        cards = {**cards, "ABORTED": (True, f"Raw file is cut off after {count} whole reads")}
    return Reads(frame=frame, images=images, headers=LazyHeaders(found.header_texts), cards=cards)


def _restore_unsigned(path: Path, images: list[StoredImage]) -> list[StoredImage]:
    """Give back their counts to unsigned reads that were written as signed 16-bit integers with no BZERO.

    A raw bias lies well above zero. So a first read far below zero has lost its offset, and after one well above zero,
    negative values have wrapped round. Reads near zero have had a bias subtracted, and are left alone.
    """
    if any((image.dtype.str[1:], image.scale, image.zero, image.blank) != ("i2", 1, 0, None) for image in images):
        return images
    first_row = np.empty((1, 1, images[0].shape[1]), np.float32)
    StoredImages(path, images, 0).fill_rows([0], 0, first_row)
    bias = np.median(first_row)
    if bias < -UNSIGNED_ZERO / 4:
        return [replace(image, zero=UNSIGNED_ZERO) for image in images]
    if bias > UNSIGNED_ZERO / 32:
        return [replace(image, dtype=np.dtype(image.dtype.str.replace("i", "u"))) for image in images]
    return images
