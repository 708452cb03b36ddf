"""Runs a recipe on many files. A file that fails is reported, and the rest go on."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import CharisdrpError, InputError
from ..products.calibration import Calibration
from ..products.frame import Frame
from .destination import Destination
from .execution import Progress
from .frames import Input, describe, expand_inputs, path_of
from .loading import RecipeSource, Settings, load_recipe
from .nodes import absolute_path
from .pipeline import Pipeline, Reduction
from .recipe import Recipe
from .registry import AUTO, Registry
from .selection import Selector


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each takes precedence over what the recipe says."""

    calibration: str | os.PathLike[str] | Calibration | None = None
    reference: str | os.PathLike[str] | None = None
    output: str | os.PathLike[str] | None = None
    default_output: Path | None = None
    """Where to write if neither `output` nor the recipe says; None writes nothing then."""
    settings: Settings | None = None
    overwrite: bool = False
    threads: int | None = None


class Batch:
    """Making one checks the recipe and reads the headers; `run` does the work."""

    def __init__(self, source: RecipeSource, inputs: Sequence[Input], registry: Registry, options: Options) -> None:
        self.registry, self.options = registry, options
        self.errors: list[CharisdrpError] = []
        """Of the inputs that were refused before any work."""
        self.jobs: list[tuple[Pipeline, list[Frame], Destination | None]] = []
        self._destinations: dict[Path, Destination] = {}
        recipe = None if source == AUTO else load_recipe(source, registry, options.settings)
        self._inputs = expand_inputs(inputs or (recipe and recipe.keys.inputs) or ())
        if not self._inputs:
            raise CharisdrpError("no input files: name them after the recipe, or in it under `inputs`")
        if recipe is None:
            self._plan_by_selection()
            return
        pipeline = self._pipeline(recipe)
        frames = self._describe()
        if not (recipe.gathers and self.errors):  # a product of only some of the files would pass for the whole
            self._plan(pipeline, frames)

    def run(self, progress: Progress | None = None) -> Iterator[Reduction | CharisdrpError]:
        """The errors found beforehand, then the outcome of each job."""
        yield from self.errors
        for pipeline, frames, destination in self.jobs:
            try:
                yield pipeline.run(frames, destination, progress)
            except CharisdrpError as error:
                yield error

    def _pipeline(self, recipe: Recipe) -> Pipeline:
        options = self.options
        return Pipeline(
            recipe, self.registry, calibration=options.calibration, reference=options.reference, threads=options.threads
        )

    def _describe(self) -> list[Frame]:
        frames = []
        for item in self._inputs:
            try:
                frames.append(describe(item, self.registry))
            except CharisdrpError as error:
                self.errors.append(error)
        return frames

    def _plan_by_selection(self) -> None:
        selector = Selector(self.registry)
        groups: dict[str, list[Frame]] = {}
        darks: list[Frame] = []
        for frame in self._describe():
            try:
                if frame.kind == "dark" and not selector.selects(frame):
                    darks.append(frame)
                else:
                    groups.setdefault(selector.choose(frame).name, []).append(frame)
            except CharisdrpError as error:
                self.errors.append(error)
        spare = darks
        for name, frames in groups.items():
            try:
                recipe = load_recipe(name, self.registry, self.options.settings)
                taken = _darks_for_flats(frames, darks) if recipe.gathers else []
                spare = [dark for dark in spare if dark not in taken]
                self._plan(self._pipeline(recipe), frames + taken)
            except CharisdrpError as error:
                self.errors.append(error)
        cause = "is a dark, but no recipe selects it and no flat among the files takes it along"
        self.errors += [InputError(dark.path, cause) for dark in spare]

    def _plan(self, pipeline: Pipeline, frames: list[Frame]) -> None:
        destination = self._destination(pipeline.recipe)
        if pipeline.recipe.gathers or destination is None:
            groups = [frames] if pipeline.recipe.gathers else [[frame] for frame in frames]
            self.jobs += [(pipeline, group, destination) for group in groups]
            return
        by_product: dict[str, list[Frame]] = {}
        for frame in frames:
            by_product.setdefault(next(iter(pipeline.foreseen_names(frame)), f"{frame.name}_*"), []).append(frame)
        for name, rivals in by_product.items():
            if len(rivals) == 1:
                self.jobs.append((pipeline, rivals, destination))
            else:
                paths = " and ".join(str(frame.path) for frame in rivals)
                self.errors.append(
                    CharisdrpError(f"{paths} would both write {destination.folder / name}; give each its own --output")
                )

    def _destination(self, recipe: Recipe) -> Destination | None:
        given = self.options.output
        if given is not None and os.fspath(given).startswith("~"):
            given = absolute_path(given)
        folder = Path(given) if given is not None else recipe.keys.output or self.options.default_output
        if folder is not None and folder not in self._destinations:
            self._destinations[folder] = Destination(folder, overwrite=self.options.overwrite)
            self._destinations[folder].check([], folder)
            self._destinations[folder].protect(map(path_of, self._inputs))
        return None if folder is None else self._destinations[folder]


def _darks_for_flats(frames: Sequence[Frame], darks: Sequence[Frame]) -> list[Frame]:
    instruments = {frame.instrument.name for frame in frames if frame.kind == "flat"}
    return [dark for dark in darks if dark.instrument.name in instruments]
