"""Opens and writes the FITS files of products."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.io import fits

from ..errors import InputError
from .headers import header_value


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """The HDUs of a file, memory-mapped. Whatever is missing or unreadable inside the block is an `InputError`."""
    try:
        # Opened here, since astropy would download a name that looks like an address.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            with fits.open(file, lazy_load_hdus=False) as hdus:
                yield hdus
    except OSError as error:
        raise InputError(path, error.strerror or "is not a readable FITS file") from error
    except (Warning, EOFError) as error:
        raise InputError(path, "is cut off") from error
    except (ValueError, TypeError, LookupError, fits.VerifyError, zlib.error) as error:
        raise InputError(path, f"is damaged: {error}") from error


def write_fits(path: Path, hdus: list[fits.PrimaryHDU | fits.ImageHDU]) -> None:
    """Write HDUs whose headers come from `make_header`, and so need no second check."""
    with path.open("wb") as file:
        fits.HDUList(hdus).writeto(file, output_verify="ignore")


def require_known_version(path: Path, header: fits.Header, keyword: str, newest: int) -> None:
    """Refuse a file of a later format. One without the card passes."""
    version = header_value(header, keyword)
    if version is not None and version not in range(1, newest + 1):
        raise InputError(
            path, f"has the format version {version}, but this charisdrp reads up to {newest}; upgrade charisdrp"
        )
