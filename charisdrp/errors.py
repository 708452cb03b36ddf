"""The errors that a user can mend. Commands print them without a traceback."""

from os import PathLike


class CharisdrpError(Exception):
    """A fault in what the user gave, with a message that says what to mend."""


class InputError(CharisdrpError):
    """A file or folder that cannot be used, and why."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)  # both in args, so that the error survives pickling on a cluster
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
