"""Runs a recipe on many files. A file that fails is reported, and the rest go on."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import CharisdrpError, InputError
from ..products.calibration import Calibration
from ..products.frame import Frame
from .corrections import Corrections, CorrectionsSource
from .destination import Destination
from .execution import Progress
from .frames import Input, describe, expand_inputs, names_of, path_of
from .loading import RecipeSource, Settings, load_recipe
from .nodes import home_expanded
from .pipeline import Pipeline, Reduction
from .recipe import Recipe
from .registry import AUTO, Registry
from .selection import Selector
from .shelf import Shelf

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each takes precedence over what the recipe says."""

    calibration: str | os.PathLike[str] | Calibration | None = None
    reference: str | os.PathLike[str] | None = None
    output: str | os.PathLike[str] | None = None
    default_output: Path | None = None
    """Where to write if neither `output` nor the recipe says; None writes nothing then."""
    settings: Settings | None = None
    corrections: CorrectionsSource | None = None
    overwrite: bool = False
    threads: int | None = None


class Batch:
    """Making one checks the recipe and, if `plan`, reads the headers; `run` does the work."""

    def __init__(
        self, source: RecipeSource, inputs: Sequence[Input], registry: Registry, options: Options, *, plan: bool = True
    ) -> None:
        self.source, self.registry, self.options = source, registry, options
        self.errors: list[CharisdrpError] = []
        """Of the inputs that were refused before any work."""
        self.jobs: list[tuple[Pipeline, Sequence[Frame], Destination | None]] = []
        self._destinations: dict[Path, Destination] = {}
        self._selected: dict[str, Pipeline] = {}
        recipe = None if source == AUTO else load_recipe(source, registry, options.settings)
        self.inputs = expand_inputs(inputs or (recipe and recipe.keys.inputs) or ())
        if not self.inputs:
            raise CharisdrpError("no input files: name them after the recipe, or in it under `inputs`")
        self._named = recipe and self._pipeline(recipe)
        self._corrections = Corrections(options.corrections)
        if plan:
            self._corrections.warn_of_unused(name for item in self.inputs for name in self._names(item))
            self.plan(self.inputs)

    def plan(self, inputs: Sequence[Path | Frame]) -> None:
        """Set `jobs` and `errors` to those of some of the inputs."""
        self.errors, self.jobs = [], []
        frames = Shelf(self._describe(inputs))
        if not self._named:
            self._plan_by_selection(frames)
        # A product of some of the files would pass for the whole.
        elif frames and not (self._named.recipe.gathers and self.errors):
            self._plan(self._named, frames)

    def run(self, progress: Progress | None = None, *, keep: bool = True) -> Iterator[Reduction | CharisdrpError]:
        """The errors found beforehand, then the outcome of each job. Its outputs are among that only if `keep`."""
        yield from self.errors
        for pipeline, frames, destination in self.jobs:
            try:
                yield pipeline.run(frames, destination, progress, keep=keep)
            except CharisdrpError as error:
                yield error

    @cached_property
    def _selector(self) -> Selector:
        return Selector(self.registry)

    def _pipeline(self, recipe: Recipe) -> Pipeline:
        options = self.options
        return Pipeline(
            recipe, self.registry, calibration=options.calibration, reference=options.reference, threads=options.threads
        )

    def _names(self, item: Input) -> list[Path]:
        return names_of(item, self.registry) if self._corrections else []

    def _describe(self, inputs: Sequence[Path | Frame]) -> Iterator[Frame]:
        for item in inputs:
            correction = self._corrections.find(*self._names(item))
            if correction and correction.skip:
                log.warning("%s: is skipped by a correction", path_of(item))
                continue
            try:
                yield describe(item, self.registry, correction)
            except CharisdrpError as error:
                self.errors.append(error)

    def _plan_by_selection(self, frames: Shelf[Frame]) -> None:
        selector = self._selector
        groups: dict[str, list[int]] = {}
        darks: list[int] = []
        for index, frame in enumerate(frames):
            try:
                if frame.kind == "dark" and not selector.selects(frame):
                    darks.append(index)
                else:
                    groups.setdefault(selector.choose(frame).name, []).append(index)
            except CharisdrpError as error:
                self.errors.append(error)
        spare = set(darks)
        for name, indices in groups.items():
            try:
                if name not in self._selected:
                    self._selected[name] = self._pipeline(load_recipe(name, self.registry, self.options.settings))
                pipeline = self._selected[name]
                with_flats = {frame.instrument.name for frame in frames.pick(indices) if frame.kind == "flat"}
                taken = [
                    dark for dark in darks if pipeline.recipe.gathers and frames[dark].instrument.name in with_flats
                ]
                spare -= set(taken)
                self._plan(pipeline, frames.pick(indices + taken))
            except CharisdrpError as error:
                self.errors.append(error)
        cause = "is a dark, but no recipe selects it and no flat among the files takes it along"
        self.errors += [InputError(frames[dark].path, cause) for dark in sorted(spare)]

    def _plan(self, pipeline: Pipeline, frames: Shelf[Frame]) -> None:
        destination = self._destination(pipeline.recipe)
        if pipeline.recipe.gathers or destination is None:
            groups = [frames] if pipeline.recipe.gathers else [frames.pick([index]) for index in range(len(frames))]
            self.jobs += [(pipeline, group, destination) for group in groups]
            return
        by_product: dict[str, list[int]] = {}
        for index, frame in enumerate(frames):
            name = next(iter(pipeline.foreseen_names(frame)), f"{frame.name}{frame.name_ending or '_'}*")
            by_product.setdefault(name, []).append(index)
        for name, rivals in by_product.items():
            if len(rivals) == 1:
                self.jobs.append((pipeline, frames.pick(rivals), destination))
            else:
                paths = " and ".join(str(frame.path) for frame in frames.pick(rivals))
                self.errors.append(
                    CharisdrpError(f"{paths} would both write {destination.folder / name}; give each its own --output")
                )

    def _destination(self, recipe: Recipe) -> Destination | None:
        given = self.options.output
        folder = home_expanded(given) if given is not None else recipe.keys.output or self.options.default_output
        if folder is not None and folder not in self._destinations:
            self._destinations[folder] = Destination(folder, overwrite=self.options.overwrite)
            self._destinations[folder].check([], folder)
            self._destinations[folder].protect(map(path_of, self.inputs))
        return None if folder is None else self._destinations[folder]
