"""Runs recipes from Python."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .engine.batch import Batch, Options
from .engine.frames import describe as describe_frame
from .engine.registry import Registry
from .errors import CharisdrpError
from .products.calibration import Calibration
from .products.cube import Cube
from .products.frame import Frame
from .products.output import Output

Product = TypeVar("Product")


@dataclass(frozen=True)
class Results:
    """What a run gave, in the order of its inputs."""

    outputs: list[Output]
    paths: list[Path]
    """Of the outputs; empty if no output folder was known."""

    @property
    def cubes(self) -> list[Cube]:
        return [output for output in self.outputs if isinstance(output, Cube)]

    @property
    def cube(self) -> Cube:
        """The one cube of a run on one file."""
        return self._only(Cube)

    @property
    def calibration(self) -> Calibration:
        return self._only(Calibration)

    def _only(self, kind: type[Product]) -> Product:
        found = [output for output in self.outputs if isinstance(output, kind)]
        if len(found) != 1:
            raise CharisdrpError(f"the run gave {len(found)} of {kind.__name__}, not one; see `outputs`")
        return found[0]


def run(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    files: str | os.PathLike[str] | Frame | Iterable[str | os.PathLike[str] | Frame] | None = None,
    *,
    calibration: str | os.PathLike[str] | Calibration | None = None,
    reference: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    plugins: Iterable[object] = (),
) -> Results:
    """Run a recipe, as `charisdrp run` does: `run("science", "raw.fits", calibration="cal").cube`.

    `recipe` is a name, `"auto"`, a YAML file, or a dict of what such a file holds. `files` are paths, patterns or
    frames, and default to the recipe's `inputs`. `settings` holds values by `"step.parameter"`. `plugins` are paths of
    .py files, or modules. Files are written only if `output` or the recipe names a folder.

    If some files fail, the others are still reduced and written, and a `CharisdrpError` then names each failure.
    """
    inputs = [files] if isinstance(files, str | os.PathLike | Frame) else list(files or ())
    if files is not None and not inputs:
        raise CharisdrpError("no input files: the list is empty")
    options = Options(
        calibration=calibration,
        reference=reference,
        output=output,
        settings=settings,
        overwrite=overwrite,
        threads=threads,
    )
    results, errors = Results([], []), []
    for outcome in Batch(recipe, inputs, Registry.load(plugins), options).run():
        if isinstance(outcome, CharisdrpError):
            errors.append(outcome)
        else:
            results.outputs.extend(outcome.outputs.values())
            results.paths.extend(outcome.paths)
    if len(errors) > 1:
        raise CharisdrpError("\n".join(map(str, errors))) from errors[0]
    if errors:
        raise errors[0]
    return results


def describe(file: str | os.PathLike[str], *, plugins: Iterable[object] = ()) -> Frame:
    """What a raw file's header says. Correct it with `dataclasses.replace`, and give the result to `run`."""
    return describe_frame(file, Registry.load(plugins))
