"""Makes errors name the plugin and the file that they came from."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import CharisdrpError, InputError
from ..products.frame import Frame


@contextmanager
def blaming(actor: str) -> Iterator[None]:
    """Turn a crash in a plugin's code into a message that names it, so that other files can go on."""
    try:
        yield
    except CharisdrpError:
        raise
    except Exception as error:
        raise CharisdrpError(f"{actor} failed: {type(error).__name__}: {error}") from error


@contextmanager
def naming(frame: Frame) -> Iterator[None]:
    """Make sure that an error names the file being reduced."""
    try:
        yield
    except CharisdrpError as error:
        if str(frame.path) in str(error):
            raise
        raise InputError(frame.path, str(error)) from error
