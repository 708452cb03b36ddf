"""Runs recipes and steps from Python."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from .engine.planning.batch import Batch
from .engine.planning.batch_context import BatchOptions
from .engine.primitive import Primitive
from .engine.registry import Registry
from .engine.running import inputs
from .engine.running.corrections import Corrections
from .engine.running.single_step import find_step, run_alone
from .errors import CharisdrpError
from .files.paths import home_expanded
from .files.text import printable
from .products.calibration import Calibration
from .products.cube import Cube
from .products.frame import Frame
from .products.output import Output

Product = TypeVar("Product")


@dataclass(frozen=True, repr=False)
class Results:
    """What a run gave, in the order of its inputs.

    Attributes
    ----------
    outputs : list of Output
        Every product that the recipe writes, or would write.
    paths : list of pathlib.Path
        Of the `outputs`; empty if no output folder was known.
    errors : list of CharisdrpError
        One for each failure of a run with ``keep_going=True``.
    """

    outputs: list[Output]
    paths: list[Path]
    errors: list[CharisdrpError] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Results: {len(self.outputs)} outputs, {len(self.paths)} written, {len(self.errors)} errors>"

    @property
    def cubes(self) -> list[Cube]:
        """The cubes among the `outputs`."""
        return [output for output in self.outputs if isinstance(output, Cube)]

    @property
    def cube(self) -> Cube:
        """The one cube of the run. Raises `CharisdrpError` if it gave none, or several."""
        return self._only(Cube)

    @property
    def calibration(self) -> Calibration:
        """The one calibration of the run. Raises `CharisdrpError` if it gave none, or several."""
        return self._only(Calibration)

    def _only(self, kind: type[Product]) -> Product:
        found = [output for output in self.outputs if isinstance(output, kind)]
        if len(found) != 1:
            raise CharisdrpError(f"the run gave {len(found)} of {kind.__name__}, not one; see `outputs` and `errors`")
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
    corrections: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    progress: bool | Callable[[str, str], object] = False,
    keep_going: bool = False,
    strict: bool = False,
) -> Results:
    """Run a recipe, as ``charisdrp run`` does.

    Parameters
    ----------
    recipe : str, path or mapping
        A recipe's name, ``"auto"``, a YAML file, or what such a file holds.
    files : path, Frame or iterable of them, optional
        Raw files, or products such as cubes and saved ramps; a path may be a pattern. By default the recipe's
        ``inputs``. For a product in memory, see `run_step`.
    calibration : path or Calibration, optional
        A calibration, or its folder. Needed only if a step takes one.
    reference : path, optional
        The folder that holds the instrument's reference folder. By default that of the calibration,
        ``$CHARISDRP_REFERENCE``, or the cache.
    output : path, optional
        The folder to write to. Nothing is written unless it or the recipe names one.
    settings : mapping, optional
        Values by ``"step.parameter"``, or mappings of parameters by ``"step"``.
    overwrite : bool, optional
        Replace existing products. An input is never replaced.
    threads : int, optional
        By default all available cores. The results do not depend on it.
    plugins : iterable, optional
        Modules, or paths of ``.py`` files, besides the installed plugins.
    corrections : path or mapping, optional
        A YAML file of corrections for wrong headers, or what it holds: ``{"CRSA00000012": {"mode": "H"}}``.
    progress : bool or callable, optional
        True prints a line to standard error as each step starts. A function is called then instead, with the name of
        the frame and that of the step.
    keep_going : bool, optional
        Hand back the good results of a batch in which some files failed, with the failures in `Results.errors`.
    strict : bool, optional
        Count a product whose verdict is ``suspect`` as a failure. It is still written.

    Returns
    -------
    Results
        It holds every output in memory; the command holds none.

    Raises
    ------
    CharisdrpError
        At once for a faulty recipe, calibration or output folder. If some files fail, the others are still reduced and
        written, and the error then names each failure, unless `keep_going`.

    Examples
    --------
    >>> cube = run("science", "CRSA00000100.fits", calibration="calibration").cube
    >>> run({"steps": ["measure_satellite_spots", "centre_star"]}, "cubes/*_cube.fits", output="centred")
    """
    items = list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files] if files else []
    if files is not None and not items:
        raise CharisdrpError("no input files: the list is empty")
    if strange := [item for item in items if not isinstance(item, str | os.PathLike | Frame)]:
        raise CharisdrpError(f"`run` takes files; give a {type(strange[0]).__name__} in memory to `run_step`")
    options = BatchOptions(
        calibration=calibration,
        reference=reference,
        output=output,
        settings=settings,
        corrections=corrections,
        overwrite=overwrite,
        threads=threads,
    )

    def show(frame: Frame, step: str) -> None:
        if callable(progress):
            progress(frame.name, step)
        elif progress:
            print(printable(f"[{done + 1}/{len(batch.jobs)}] {frame.name}: {step}"), file=sys.stderr)

    batch = Batch(recipe, items, Registry.load(plugins), options)
    results, done = Results([], [], list(batch.errors)), 0
    for outcome in batch.run(show):
        done += 1
        if isinstance(outcome, CharisdrpError):
            results.errors.append(outcome)
            continue
        results.outputs.extend(outcome.outputs.values())
        results.paths.extend(outcome.paths)
        if strict and outcome.doubts:
            results.errors.append(outcome.suspicion())
    if keep_going or not results.errors:
        return results
    if len(results.errors) > 1:
        raise CharisdrpError("\n".join(map(str, results.errors))) from results.errors[0]
    raise results.errors[0]


def run_step(step: str | Primitive, /, *products: object, plugins: Iterable[object] = (), **parameters: Any) -> Any:
    """Run one step by itself, on products in memory. Nothing is written.

    Parameters
    ----------
    step : str or Primitive
        A name from ``charisdrp list``, or an instance of a step.
    *products
        What the step needs, in any order; a list serves as a ``Sequence``. A `Calibration` brings its `Reference`, a
        product its `Frame`, and a `Frame` from `describe` what its file holds.
    plugins : iterable, optional
        As for `run`.
    **parameters
        Of a step that is given by name.

    Returns
    -------
    object
        What the step gives: a product, a tuple of them, or an iterator. Each is checked as in a recipe, and has the
        step in its ``history``.

    Raises
    ------
    CharisdrpError
        For an unknown step, a wrong parameter, a product that is lacking, a frame that does not suit the step or the
        calibration, or a faulty result.

    Examples
    --------
    >>> centred = run_step("centre_star", Cube.open("CRSA00000100_cube.fits"), x=99.2, y=101.5)
    >>> ramp = run_step("fit_ramp", describe("CRSA00000100.fits"), last_read=20)
    """
    registry = Registry.load(plugins)
    return run_alone(find_step(step, parameters, registry), products, registry)


def describe(
    file: str | os.PathLike[str],
    *,
    plugins: Iterable[object] = (),
    corrections: str | os.PathLike[str] | Mapping[str, Any] | None = None,
) -> Frame:
    """Tell what a file is, from its headers alone.

    Parameters
    ----------
    file : path
        A raw file, or a product from which a recipe can start.
    plugins, corrections : optional
        As for `run`.

    Returns
    -------
    Frame
        `run` takes it in place of the file, also after a change with `dataclasses.replace`.

    Raises
    ------
    InputError
        If the file cannot be read, or is from no known instrument.
    """
    registry, file = Registry.load(plugins), home_expanded(file)
    return inputs.describe(file, registry, inputs.correction_of(file, Corrections(corrections), registry))
