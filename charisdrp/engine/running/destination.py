"""The output folder of a run, and what may be replaced in it."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import CharisdrpError, InputError
from ...files.atomic import Staging, naming_write_faults
from ...products.output import Output
from ..blame import blaming


class Destination:
    """Remembers the inputs and the products of a run, so that it overwrites neither."""

    def __init__(self, folder: Path, *, overwrite: bool = False) -> None:
        self.folder, self.overwrite = folder, overwrite
        self._inputs: set[Path] = set()
        self._makers: dict[str, Path] = {}

    def protect(self, inputs: Iterable[Path]) -> None:
        self._inputs.update(Path(os.path.realpath(path)) for path in inputs)

    def check(self, names: Iterable[str], maker: Path) -> None:
        """Refuse names that the input `maker` may not write."""
        existing = next(folder for folder in (self.folder, *self.folder.absolute().parents) if os.path.lexists(folder))
        if not (os.path.isdir(existing) and os.access(existing, os.W_OK | os.X_OK)):  # noqa: PTH112
            raise InputError(self.folder, f"cannot be written: {existing} is not a writable folder")
        for name in names:
            if name in ("", ".", "..") or "/" in name or "\0" in name:
                raise InputError(maker, f"its product's name {name!r} is not a plain file name")
            target = self.folder / name
            if self._makers.get(name, maker) != maker:
                raise CharisdrpError(f"{self._makers[name]} and {maker} would both write {target}")
            if not os.path.lexists(target):
                continue
            if self._holds_input(Path(os.path.realpath(target))):
                raise InputError(
                    target, "is or holds an input of this run, and is never replaced; choose another --output"
                )
            if not self.overwrite:
                raise InputError(target, "exists already; --overwrite replaces it")

    def claim(self, names: Collection[str], maker: Path) -> None:
        """Called when all outputs of one input are ready, just before they take their names."""
        self.check(names, maker)  # another run may have finished meanwhile

    @contextmanager
    def writing(self, maker: Path) -> Iterator[Callable[[str, Output, str], None]]:
        """Gives a function that takes a name, an output and its provenance. All appear when the block ends, or none."""

        def write(name: str, output: Output, provenance: str) -> None:
            self.check([name], maker)
            with blaming(f"writing to {self.folder}"), naming_write_faults(self.folder):
                output.write(staging.temporary_for(self.folder / name), provenance)

        with Staging() as staging:
            yield write
            names = [target.name for target in staging.temporaries]
            self.claim(names, maker)
            with naming_write_faults(self.folder):
                staging.move_into_place()
        self._makers.update(dict.fromkeys(names, maker))

    def _holds_input(self, target: Path) -> bool:
        return target in self._inputs or (target.is_dir() and any(target in path.parents for path in self._inputs))
