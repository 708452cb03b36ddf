"""Downloads a file."""

from collections.abc import Iterator
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from ..errors import CharisdrpError
from .limits import MAX_DOWNLOAD_BYTES

TIMEOUT_SECONDS = 60
CHUNK_BYTES = 1024 * 1024


class DownloadError(CharisdrpError):
    """A fault of the network or the server, and not of the disk."""


def download(url: str, target: Path) -> None:
    """Write what `url` holds to `target`. After a failure, `target` may hold a part of it."""
    with target.open("wb") as file:
        file.writelines(_chunks(url))


def _chunks(url: str) -> Iterator[bytes]:
    try:
        with urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            size = 0
            while chunk := response.read(CHUNK_BYTES):
                if (size := size + len(chunk)) > MAX_DOWNLOAD_BYTES:
                    raise DownloadError(f"it is larger than the limit of {MAX_DOWNLOAD_BYTES // 2**20} MiB")
                yield chunk
    except (OSError, HTTPException, ValueError) as error:
        if close := getattr(error, "close", None):  # an HTTP error holds its connection
            close()
        raise DownloadError(str(error)) from error
