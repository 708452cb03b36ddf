"""How a user writes a product that is in memory."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files.atomic import atomic_write


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Writable(ABC):
    """A product with a FITS file of its own."""

    provenance: str = "{}"

    def write(self, path: str | os.PathLike[str], provenance: str | None = None, *, overwrite: bool = False) -> None:
        """Write the product as a FITS file, from which a recipe can go on.

        Parameters
        ----------
        path : path
            The file. It appears whole or not at all, and missing folders are made.
        provenance : str, optional
            The JSON record that the engine gives. `path` is then its temporary name, and is written as it is.
        overwrite : bool, optional
            Replace an existing file.

        Raises
        ------
        InputError
            If the file exists, or cannot be written.
        """
        if provenance is not None:
            self._store(Path(path), provenance)
            return
        target = Path(os.path.expanduser(path))  # noqa: PTH111 - leaves the name of an unknown user alone
        if os.path.lexists(target) and not overwrite:
            raise InputError(target, "exists already; overwrite=True replaces it")
        with atomic_write(target) as temporary:
            self._store(temporary, self.provenance)

    @abstractmethod
    def _store(self, path: Path, provenance: str) -> None: ...
