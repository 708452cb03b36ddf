"""Finds the images of a raw file, and leaves their pixels on disk where they can be used from there."""

import math
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from ..native.threads import map_threads
from . import tiles
from .hdus import Hdu, has_stray_header, unzipped, walk
from .limits import MAX_IMAGE_SIDE_PX, MAX_READS
from .stored_images import StoredImage, damaged_read

_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_HDU_BYTES = 16 * MAX_IMAGE_SIDE_PX**2


@dataclass(frozen=True, kw_only=True)
class FoundImages:
    """The whole images of a file, with each plane of a cube as one."""

    images: list[StoredImage]
    header_texts: list[str]
    is_cut_off: bool
    has_false_datasums: bool
    """Most DATASUM cards are wrong. Old versions of astropy wrote them so, and they then say nothing of any image."""


def find_images(
    path: Path, file: BinaryIO, opened: ExitStack, check_axes: Callable[[tuple[int, ...]], None]
) -> FoundImages:
    """Search `file`, which was opened from `path`. `check_axes` may refuse an HDU before any work is spent on it.

    What is gzipped, or compressed other than in Rice-coded rows, goes to a nameless file that is added to `opened`.
    """
    search, hdu, is_cut_off = _Search(path, file, opened, check_axes), None, False
    try:
        for hdu in walk(path, search.stream):
            search.add(hdu)
    except EOFError:
        if hdu and hdu.is_tiled and has_stray_header(search.stream, hdu):
            raise damaged_read(path, len(search.images), "it cannot be found whole, yet more HDUs follow") from None
        is_cut_off = True
    except ValueError as error:
        if not search.images:
            raise
        raise damaged_read(path, len(search.images), error) from error
    holds = map_threads(lambda check: check(), search.datasum_checks.values())
    has_false_datasums = 2 * sum(holds) < len(holds)
    for indices, sound in zip(search.datasum_checks, holds, strict=True):
        for index in () if sound or has_false_datasums else indices:
            search.images[index] = replace(search.images[index], damage="its bytes do not add up to its DATASUM")
    return FoundImages(
        images=search.images,
        header_texts=search.header_texts,
        is_cut_off=is_cut_off,
        has_false_datasums=has_false_datasums,
    )


def sides(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


@dataclass
class _Search:
    """Keeps the images of the HDUs that it is given. EOFError from `add` leaves the whole ones in place."""

    path: Path
    file: BinaryIO
    opened: ExitStack
    check_axes: Callable[[tuple[int, ...]], None]

    def __post_init__(self) -> None:
        self.images: list[StoredImage] = []
        self.header_texts: list[str] = []
        self.datasum_checks: dict[range, Callable[[], bool]] = {}
        """By the indices of an HDU's images."""
        self.stream = unzipped(self.file)
        self._unpacked: BinaryIO | None = None

    def add(self, hdu: Hdu) -> None:
        if not hdu.image_axes:
            self._require(hdu.offset_bytes, hdu.size_bytes)
        elif hdu.is_tiled:
            try:
                self._check_size(hdu)
                self._add_tiled(hdu)
            except ValueError as error:
                raise damaged_read(self.path, len(self.images), error) from error
        else:
            self._check_size(hdu)
            planes = math.prod(hdu.image_axes[:-2])
            size = hdu.size_bytes // planes
            for plane in range(planes):
                file, offset_bytes = self._place(hdu.offset_bytes + plane * size, size)
                self._keep(hdu, replace(_described(hdu, file, "BITPIX"), offset_bytes=offset_bytes))

    def _check_size(self, hdu: Hdu) -> None:
        path, shape, count = self.path, hdu.image_axes[-2:], len(self.images)
        if max(shape) > MAX_IMAGE_SIDE_PX:
            raise InputError(path, f"has an image of {sides(shape)} pixels; the limit is {MAX_IMAGE_SIDE_PX} a side")
        if count + math.prod(hdu.image_axes[:-2]) > MAX_READS:
            raise InputError(path, f"has more reads than the limit of {MAX_READS}")
        if count and shape != self.images[0].shape:
            shapes = f"read 1 is {sides(self.images[0].shape)}, read {count + 1} is {sides(shape)}"
            raise InputError(path, f"has reads of different shapes: {shapes}")
        self.check_axes(hdu.image_axes)
        if not count and self.stream is self.file and not hdu.is_tiled:
            # The bytes of a plain file's first read tell how many follow, without a walk through all their headers.
            start = hdu.header_offset_bytes
            if (os.fstat(self.file.fileno()).st_size - start) // (hdu.end_bytes - start) > MAX_READS:
                raise InputError(path, f"is long enough for more reads than the limit of {MAX_READS}")

    def _add_tiled(self, hdu: Hdu) -> None:
        first, shape = len(self.images), (hdu.image_axes[-2], hdu.image_axes[-1])
        file, offset_bytes = self._place(hdu.offset_bytes, hdu.size_bytes)
        if hdu.is_unclosed:
            raise EOFError
        spans = tiles.tile_spans(hdu, os.pread(file.fileno(), tiles.table_bytes(hdu), offset_bytes))
        if tiles.has_rice_rows(hdu, spans):
            for rows in (spans + offset_bytes).reshape(-1, shape[0], 2):
                self._keep(hdu, replace(_described(hdu, file, "ZBITPIX"), rice_spans=rows))
        else:
            pixels = tiles.decompress(hdu, os.pread(file.fileno(), hdu.size_bytes, offset_bytes))
            for plane in pixels.reshape(-1, *shape):
                unpacked, start = self._spill(plane.tobytes())
                self._keep(hdu, StoredImage(file=unpacked, offset_bytes=start, dtype=pixels.dtype, shape=shape))
        if datasum := tiles.stated_datasum(hdu):
            check = partial(tiles.matches_datasum, file.fileno(), offset_bytes, hdu.size_bytes, datasum)
            self.datasum_checks[range(first, len(self.images))] = check

    def _keep(self, hdu: Hdu, image: StoredImage) -> None:
        self.images.append(image)
        self.header_texts.append(hdu.text)

    def _require(self, offset_bytes: int, size: int) -> None:
        if size > _MAX_HDU_BYTES:
            raise InputError(self.path, f"has an HDU of {size} bytes; the limit is {_MAX_HDU_BYTES}")
        if self.stream is self.file and offset_bytes + size > os.fstat(self.file.fileno()).st_size:
            raise EOFError

    def _place(self, offset_bytes: int, size: int) -> tuple[BinaryIO, int]:
        """A file and an offset at which those bytes of the stream can be read in any order."""
        self._require(offset_bytes, size)
        if self.stream is self.file:
            return self.file, offset_bytes
        self.stream.seek(offset_bytes)
        if len(data := self.stream.read(size)) < size:
            raise EOFError
        return self._spill(data)

    def _spill(self, data: bytes) -> tuple[BinaryIO, int]:
        try:
            self._unpacked = self._unpacked or self.opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            offset_bytes = self._unpacked.tell()
            self._unpacked.write(data)
            self._unpacked.flush()
        except OSError as error:
            cause = f"cannot be unpacked into the temporary folder (TMPDIR): {error.strerror}"
            raise InputError(self.path, cause) from error
        return self._unpacked, offset_bytes


def _described(hdu: Hdu, file: BinaryIO, bitpix_keyword: str) -> StoredImage:
    """An image of the HDU's type and scaling, yet to be given its place."""
    bitpix, blank = hdu.integer(bitpix_keyword), hdu.values.get("BLANK")
    scale, zero = hdu.values.get("BSCALE", 1), hdu.values.get("BZERO", 0)
    if bitpix not in _DTYPES or not isinstance(scale, int | float) or not isinstance(zero, int | float):
        raise ValueError(f"an image has {bitpix_keyword} {bitpix}, BSCALE {scale!r} and BZERO {zero!r}")
    return StoredImage(
        file=file,
        dtype=np.dtype(_DTYPES[bitpix]),
        shape=(hdu.image_axes[-2], hdu.image_axes[-1]),
        scale=scale,
        zero=zero,
        blank=blank if bitpix > 0 and type(blank) is int else None,
    )
