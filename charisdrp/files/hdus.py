"""Walks through the HDUs of a plain or gzipped FITS file, which is known by its content and not by its name."""

import gzip
import math
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

from ..errors import InputError
from .cards import CardValue
from .header_parsing import BLOCK_BYTES, read_header_text, short_values
from .light_header import LightHeader
from .limits import MAX_READS

_GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True)
class Hdu:
    """A header, and where its data lie in the stream. A property raises ValueError if its cards are unusable."""

    text: str
    header_offset_bytes: int
    offset_bytes: int

    @cached_property
    def values(self) -> dict[str, CardValue | None]:
        return short_values(self.text)

    def integer(self, keyword: str, default: int | None = None) -> int:
        value = self.values.get(keyword, default)
        if type(value) is not int or (value < 0 and not keyword.endswith("BITPIX")):
            raise ValueError(f"{keyword} is {'missing' if value is None else repr(value)}")
        return value

    def axes(self, prefix: str = "") -> tuple[int, ...]:
        """Slowest first, as in NumPy."""
        return tuple(self.integer(f"{prefix}NAXIS{axis}") for axis in range(self.integer(f"{prefix}NAXIS"), 0, -1))

    @cached_property
    def size_bytes(self) -> int:
        axes = self.axes()
        values = self.integer("GCOUNT", 1) * (math.prod(axes) + self.integer("PCOUNT", 0)) if axes else 0
        return values * abs(self.integer("BITPIX")) // 8

    @property
    def end_bytes(self) -> int:
        """Where the next HDU starts."""
        return self.offset_bytes + self.size_bytes + -self.size_bytes % BLOCK_BYTES

    @property
    def is_tiled(self) -> bool:
        """Whether it is a table that holds a compressed image."""
        return self.values.get("ZIMAGE") is True

    @property
    def is_unclosed(self) -> bool:
        """Whether it is a compressed image with no heap: CFITSIO enters the heap's size only when it is done."""
        return self.is_tiled and bool(self.image_axes) and not self.integer("PCOUNT", 0)

    @cached_property
    def image_axes(self) -> tuple[int, ...]:
        """Those of its image or cube, compressed or not; empty if it holds neither."""
        values = self.values
        is_table = values.get("XTENSION", "IMAGE") != "IMAGE"
        # Were a read with a damaged header skipped like any other table, all later reads would be mistimed.
        if is_table and not self.is_tiled and "ZCMPTYPE" in values:
            raise ValueError(f"ZIMAGE is {values.get('ZIMAGE', 'missing')}")
        axes = self.axes("Z") if self.is_tiled else () if is_table else self.axes()
        if len(axes) >= 2 and 0 not in axes:
            return axes
        if self.is_tiled and self.size_bytes and "ZNAXIS2" in values:
            raise ValueError("it has tiles, but no rows and columns")
        return ()


def read_primary_header(path: Path) -> LightHeader:
    """The first header of a FITS file, without a look at the rest. Cards that break the standard are mended."""
    with naming_faults(path), open_regular(path) as file:
        return LightHeader(next(walk(path, unzipped(file))).text)


def image_shapes(path: Path) -> list[tuple[int, ...]]:
    """The `image_axes` of each HDU. A file that ends within an HDU is refused."""
    with naming_faults(path), open_regular(path) as file:
        stream, shapes = unzipped(file), []
        try:
            for hdu in walk(path, stream):
                shapes.append(hdu.image_axes)
                stream.seek(hdu.end_bytes - 1)
                if not stream.read(1) or hdu.is_unclosed:
                    raise EOFError
        except EOFError:
            raise InputError(path, "is cut off") from None
        return shapes


def walk(path: Path, stream: BinaryIO) -> Iterator[Hdu]:
    """Each HDU in turn; the stream may be moved meanwhile. Raises EOFError if the next header is not whole."""
    start, block = 0, stream.read(BLOCK_BYTES)
    if not block.startswith(b"SIMPLE"):
        raise InputError(path, "is not a FITS file")
    for _ in range(2 * MAX_READS):
        hdu = Hdu(read_header_text(stream, block), start, stream.tell())
        yield hdu
        start = stream.seek(hdu.end_bytes)
        block = stream.read(BLOCK_BYTES)
        if not block.startswith(b"XTENSION"):
            if block.strip(b"\0 \r\n") or len(stream.read(BLOCK_BYTES)) == BLOCK_BYTES:
                raise EOFError  # more than padding
            return
    raise InputError(path, f"has more HDUs than the limit of {2 * MAX_READS}")


def has_stray_header(stream: BinaryIO, hdu: Hdu) -> bool:
    """Whether an extension starts after `hdu`'s header other than at its end, which no mere cut explains."""
    with suppress(EOFError):
        start = stream.seek(hdu.offset_bytes)
        while block := stream.read(BLOCK_BYTES):
            if block.startswith(b"XTENSION") and (start != hdu.end_bytes or hdu.is_unclosed):
                return True
            start += BLOCK_BYTES
    return False


def open_regular(path: Path) -> BinaryIO:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError(path, "is a folder, not a file" if stat.S_ISDIR(status.st_mode) else "is not a regular file")
    if not status.st_size:
        raise InputError(path, "is empty")
    return path.open("rb")


def unzipped(file: BinaryIO) -> BinaryIO:
    """The file itself, unless it is gzipped."""
    zipped = os.pread(file.fileno(), len(_GZIP_MAGIC), 0) == _GZIP_MAGIC
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file


@contextmanager
def naming_faults(path: Path) -> Iterator[None]:
    """Turn what goes wrong in reading a file into an `InputError`."""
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
