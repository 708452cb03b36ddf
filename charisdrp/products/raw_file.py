"""Where raw files enter: plain, gzipped or tile-compressed FITS, known by their content and not by their name."""

from __future__ import annotations

import gzip
import io
import logging
import math
import os
import stat
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from astropy.io import fits

from ..algorithms.readout.detector import Detector
from ..errors import InputError
from ..files.header_parsing import BLOCK_BYTES, parse_header, read_header_text
from ..files.limits import MAX_IMAGE_SIDE_PX, MAX_READS
from ..files.stored_images import UNSIGNED_ZERO, StoredImage, StoredImages
from .frame import Frame
from .reads import Reads

log = logging.getLogger(__name__)

_GZIP_MAGIC = b"\x1f\x8b"
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_HDU_BYTES = 16 * MAX_IMAGE_SIDE_PX**2


def read_primary_header(path: Path) -> fits.Header:
    """The first header of a FITS file, without a look at the rest. Cards that break the standard are mended."""
    with _naming_faults(path), _open(path) as file:
        return parse_header(_primary_text(path, _unzipped(file)))


def open_reads(frame: Frame) -> Reads:
    """The reads of a file with one image HDU for each. Their pixels stay on disk until they are used.

    Compressed reads are unpacked once, into a nameless temporary file.
    """
    return _open_images(frame, ramp=True)


def open_images(frame: Frame) -> Reads:
    """All images of a raw file, for `Instrument.read`: one or more, in HDUs of their own or as the planes of a cube.

    Each loads on access, as float32. Of a file that is cut off, the whole images are used, with a warning.
    """
    return _open_images(frame, ramp=False)


def _open_images(frame: Frame, *, ramp: bool) -> Reads:
    path = frame.path
    with _naming_faults(path), ExitStack() as opened:
        file = opened.enter_context(_open(path))
        collector = _Collector(frame, file, opened, takes_cubes=not ramp)
        try:
            collector.collect()
            whole = True
        except EOFError:
            whole = False
        count = len(collector.images)
        if not count and not ramp:
            raise InputError(path, "holds no image" if whole else "is cut off before its first image ends")
        if count < 2 and ramp:
            cause = (
                f"holds {count} read{'' if count == 1 else 's'}" if whole else "is cut off before its second read ends"
            )
            raise InputError(path, f"{cause}; a ramp needs at least two")
        first_column = collector.images[0].shape[1] - frame.instrument.detector.shape[1]
        images = StoredImages(path, _restore_unsigned(collector.images), first_column)
        opened.pop_all()
    if all(image.file is not file for image in collector.images):
        file.close()
    if whole:
        return Reads(frame=frame, images=images, headers=collector.headers)
    log.warning("%s: the file is cut off; using its %d whole reads", path, count)
    cards = {"ABORTED": (True, f"Raw file is cut off after {count} whole reads")}
    return Reads(frame=frame, images=images, headers=collector.headers, cards=cards)


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(path, "does not exist") from None
    except EOFError:
        raise InputError(path, "is cut off within its first header") from None
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(path, f"is a damaged gzip file: {error}") from error
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error
    except ValueError as error:
        raise InputError(path, f"is not a valid FITS file: {error}") from error


def _open(path: Path) -> BinaryIO:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError(path, "is a folder, not a file" if stat.S_ISDIR(status.st_mode) else "is not a regular file")
    if not status.st_size:
        raise InputError(path, "is empty")
    return path.open("rb")


def _unzipped(file: BinaryIO) -> BinaryIO:
    zipped = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    file.seek(0)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file


def _primary_text(path: Path, stream: BinaryIO) -> str:
    start = stream.read(BLOCK_BYTES)
    if not start.startswith(b"SIMPLE"):
        raise InputError(path, "is not a FITS file")
    return read_header_text(stream, start)


def _integer(header: fits.Header, keyword: str, default: int | None = None) -> int:
    value = header.get(keyword, default)
    if type(value) is not int or (value < 0 and not keyword.endswith("BITPIX")):
        raise ValueError(f"{keyword} is {'missing' if value is None else repr(value)}")
    return value


def _axes(header: fits.Header, prefix: str = "") -> tuple[int, ...]:
    """Slowest first, as in NumPy."""
    return tuple(_integer(header, f"{prefix}NAXIS{axis}") for axis in range(_integer(header, f"{prefix}NAXIS"), 0, -1))


def _data_bytes(header: fits.Header) -> int:
    axes = _axes(header)
    values = _integer(header, "GCOUNT", 1) * (math.prod(axes) + _integer(header, "PCOUNT", 0)) if axes else 0
    return values * abs(_integer(header, "BITPIX")) // 8


def _sides(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


@dataclass
class _Collector:
    """Walks through a file's HDUs and keeps the reads. EOFError from `collect` leaves the whole ones in place."""

    frame: Frame
    file: BinaryIO
    opened: ExitStack
    takes_cubes: bool

    def __post_init__(self) -> None:
        self.images: list[StoredImage] = []
        self.headers: list[fits.Header] = []
        self._stream = _unzipped(self.file)
        self._unpacked: BinaryIO | None = None

    def collect(self) -> None:
        path, stream = self.frame.path, self._stream
        header = parse_header(_primary_text(path, stream))
        header_start = 0
        for _ in range(2 * MAX_READS):
            start, size = stream.tell(), _data_bytes(header)
            end = start + size + -size % BLOCK_BYTES
            shape = self._read_shape(header)
            if shape and not self.images and stream is self.file and header.get("ZIMAGE") is not True:
                self._check_length(header_start, end)
            pieces = math.prod(_axes(header)[:-2]) if shape else 1  # the table of a compressed cube is one piece
            piece_bytes = size // pieces
            if piece_bytes > _MAX_HDU_BYTES:
                raise InputError(path, f"has an HDU of {size} bytes; the limit is {_MAX_HDU_BYTES}")
            for piece in range(pieces):
                stream.seek(start + piece * piece_bytes)
                if stream is self.file and stream.tell() + piece_bytes > os.fstat(stream.fileno()).st_size:
                    raise EOFError
                if shape:
                    found = self._locate(header, shape, piece_bytes)
                    self.images += found
                    self.headers += [header] * len(found)
            header_start = stream.seek(end)
            block = stream.read(BLOCK_BYTES)
            if not block:
                return
            if not block.startswith(b"XTENSION"):
                if block.strip(b"\0 \r\n") or len(stream.read(BLOCK_BYTES)) == BLOCK_BYTES:
                    raise EOFError  # more than padding: a writer stopped here
                return
            header = parse_header(read_header_text(stream, block))
        raise InputError(path, f"has more HDUs than the limit of {2 * MAX_READS}")

    def _check_length(self, start: int, end: int) -> None:
        """The bytes of a plain file's first read tell how many follow, without a walk through all their headers."""
        if (os.fstat(self.file.fileno()).st_size - start) // (end - start) > MAX_READS:
            raise InputError(self.frame.path, f"is long enough for more reads than the limit of {MAX_READS}")

    def _read_shape(self, header: fits.Header) -> tuple[int, int] | None:
        """The checked shape of an HDU that is a read; None for any other."""
        path, compressed = self.frame.path, header.get("ZIMAGE") is True
        if not compressed and header.get("XTENSION", "IMAGE") != "IMAGE":
            return None
        axes = _axes(header, "Z" if compressed else "")
        if len(axes) < 2 or 0 in axes:
            return None
        planes = math.prod(axes[:-2])
        if planes > 1 and not self.takes_cubes:
            raise InputError(path, f"holds a cube of {_sides(axes)} values, not raw reads")
        shape = (axes[-2], axes[-1])
        if max(shape) > MAX_IMAGE_SIDE_PX:
            raise InputError(path, f"has an image of {_sides(shape)} pixels; the limit is {MAX_IMAGE_SIDE_PX} a side")
        if len(self.images) + planes > MAX_READS:
            raise InputError(path, f"has more reads than the limit of {MAX_READS}")
        if self.images and shape != self.images[0].shape:
            shapes = f"read 1 is {_sides(self.images[0].shape)}, read {len(self.images) + 1} is {_sides(shape)}"
            raise InputError(path, f"has reads of different shapes: {shapes}")
        instrument = self.frame.instrument
        if shape not in _stored_shapes(instrument.detector):
            expected = f"{instrument.name} has {_sides(instrument.detector.shape)}"
            raise InputError(path, f"has images of {_sides(shape)} pixels, but {expected}")
        return shape

    def _locate(self, header: fits.Header, shape: tuple[int, int], size: int) -> list[StoredImage]:
        if header.get("ZIMAGE") is True:
            pixels = self._decompress(header, self._take(size))
            unpacked = StoredImage(file=self.file, offset_bytes=0, dtype=pixels.dtype, shape=shape)
            return [self._spill(plane.tobytes(), unpacked) for plane in pixels.reshape(-1, *shape)]
        bitpix, blank = _integer(header, "BITPIX"), header.get("BLANK")
        scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
        if bitpix not in _DTYPES or not all(isinstance(value, int | float) for value in (scale, zero)):
            raise ValueError(f"read {len(self.images) + 1} has BITPIX {bitpix}, BSCALE {scale!r} and BZERO {zero!r}")
        image = StoredImage(
            file=self.file,
            offset_bytes=self._stream.tell(),
            dtype=np.dtype(_DTYPES[bitpix]),
            shape=shape,
            scale=scale,
            zero=zero,
            blank=blank if bitpix > 0 and type(blank) is int else None,
        )
        return [image if self._stream is self.file else self._spill(self._take(size), image)]

    def _take(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _spill(self, data: bytes, image: StoredImage) -> StoredImage:
        try:
            self._unpacked = self._unpacked or self.opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            offset_bytes = self._unpacked.tell()
            self._unpacked.write(data)
            self._unpacked.flush()
        except OSError as error:
            cause = f"cannot be unpacked into the temporary folder (TMPDIR): {error.strerror}"
            raise InputError(self.frame.path, cause) from error
        return replace(image, file=self._unpacked, offset_bytes=offset_bytes)

    def _decompress(self, header: fits.Header, data: bytes) -> np.ndarray:
        alone = (
            (fits.PrimaryHDU().header.tostring() + header.tostring()).encode() + data + bytes(-len(data) % BLOCK_BYTES)
        )
        try:
            with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(alone)) as hdus:
                return hdus[1].data
        except Exception as error:  # the codecs raise types of their own
            raise InputError(self.frame.path, f"read {len(self.images) + 1} cannot be decompressed: {error}") from error


def _stored_shapes(detector: Detector) -> list[tuple[int, int]]:
    """The detector's own, and with a reference channel in front."""
    rows, columns = detector.shape
    return [(rows, columns), (rows, columns + detector.channel_width_px)]


def _restore_unsigned(images: list[StoredImage]) -> list[StoredImage]:
    """Give back their counts to unsigned reads that were written as signed 16-bit integers with no BZERO.

    A raw bias lies well above zero. So a first read far below zero has lost its offset, and after one well above zero,
    negative values have wrapped round. Reads near zero have had a bias subtracted, and are left alone.
    """
    first = images[0]
    if any((image.dtype.str[1:], image.scale, image.zero, image.blank) != ("i2", 1, 0, None) for image in images):
        return images
    bias = np.median(first.rows(0, 1))
    if bias < -UNSIGNED_ZERO / 4:
        return [replace(image, zero=UNSIGNED_ZERO) for image in images]
    if bias > UNSIGNED_ZERO / 32:
        return [replace(image, dtype=np.dtype(image.dtype.str.replace("i", "u"))) for image in images]
    return images
