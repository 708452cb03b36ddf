"""The errors that a user can mend. Commands print them without a traceback."""

from os import PathLike


class CharisdrpError(Exception):
    """A fault in what the user gave, with a message that says what to mend.

    Commands print it without a traceback and exit with 1. Raised in a step, it costs only the file being reduced.
    """


class InputError(CharisdrpError):
    """A file or folder that cannot be used, and why.

    Parameters
    ----------
    path : str or os.PathLike
        The file or folder.
    cause : str
        What is wrong, in words that follow its name, such as ``"holds no image"``.

    Attributes
    ----------
    path, cause
        As given. The message is ``"<path>: <cause>"``.
    """

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)  # both in args, so that the error survives pickling on a cluster
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
