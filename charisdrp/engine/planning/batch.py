"""Plans and runs `charisdrp run` on many files. A file that fails is reported, and the rest go on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...errors import CharisdrpError, InputError
from ...products.frame import Frame
from ..loading.draft import Draft
from ..loading.loader import RecipeSource, load_recipe
from ..loading.recipe import Recipe
from ..registry import AUTO, Registry
from ..running.execution import Progress
from ..running.inputs import Input, correction_of, describe, expand_inputs, names_of, path_of
from ..running.lazy_sequence import LazySequence
from .batch_context import BatchContext, BatchOptions, Outcome
from .recipe_book import RecipeBook
from .selection import Selector

log = logging.getLogger(__name__)


class Batch:
    """Making one checks the recipe and reads the headers; `run` does the work."""

    def __init__(
        self, source: RecipeSource, inputs: Sequence[Input], registry: Registry, options: BatchOptions
    ) -> None:
        self.errors: list[CharisdrpError] = []
        """Of the inputs that were refused before any work."""
        self.jobs: list[tuple[Recipe, Sequence[Frame]]] = []
        recipe = None if source == AUTO else load_recipe(source, registry, options.settings)
        items = expand_inputs(inputs or (recipe and recipe.keys.inputs) or ())
        if not items:
            raise CharisdrpError("no input files: name them after the recipe, or in it under `inputs`")
        self.context = context = BatchContext(list(map(path_of, items)), registry, options)
        if recipe:
            context.pipeline(recipe)  # a faulty calibration is told before any file is read
        if context.corrections:
            context.corrections.warn_of_unused(name for item in items for name in names_of(item, registry))
        frames = LazySequence(self._describe(items))
        if not recipe:
            self._plan_by_selection(frames)
        # A product of some of the files would pass for the whole.
        elif frames and not (recipe.gathers and self.errors):
            self._plan(recipe, frames)

    def run(self, progress: Progress | None = None, *, keep: bool = True) -> Iterator[Outcome]:
        """The outcome of each job. Its outputs are among that only if `keep`."""
        for recipe, frames in self.jobs:
            pipeline, destination = self.context.pipeline(recipe), self.context.destination(recipe)
            try:
                yield pipeline.run(frames, destination, progress, threads=self.context.options.threads, keep=keep)
            except CharisdrpError as error:
                yield error

    def _describe(self, items: Sequence[Path | Frame]) -> Iterator[Frame]:
        for item in items:
            correction = correction_of(path_of(item), self.context.corrections, self.context.registry)
            if correction and correction.skip:
                log.warning("%s: is skipped by a correction", path_of(item))
                continue
            try:
                yield describe(item, self.context.registry, correction)
            except CharisdrpError as error:
                self.errors.append(error)

    def _plan_by_selection(self, frames: LazySequence[Frame]) -> None:
        selector, book = Selector(self.context.registry), RecipeBook(self.context.registry)
        chosen: dict[Draft, list[int]] = {}
        darks: list[int] = []
        for index, frame in enumerate(frames):
            try:
                if frame.kind == "dark" and not selector.selects(frame):
                    darks.append(index)
                else:
                    chosen.setdefault(selector.choose(frame).draft, []).append(index)
            except CharisdrpError as error:
                self.errors.append(error)
        if chosen:
            book.share_settings(self.context.options.settings, chosen)
        spare = set(darks)
        for draft, indices in chosen.items():
            try:
                recipe = book.checked(draft)
                with_flats = {frame.instrument.name for frame in frames.pick(indices) if frame.kind == "flat"}
                taken = [dark for dark in darks if recipe.gathers and frames[dark].instrument.name in with_flats]
                spare -= set(taken)
                self._plan(recipe, frames.pick(indices + taken))
            except CharisdrpError as error:
                self.errors.append(error)
        cause = "is a dark, but no recipe selects it and no flat among the files takes it along"
        self.errors += [InputError(frames[dark].path, cause) for dark in sorted(spare)]

    def _plan(self, recipe: Recipe, frames: LazySequence[Frame]) -> None:
        pipeline, destination = self.context.pipeline(recipe), self.context.destination(recipe)
        if recipe.gathers or destination is None:
            sets = [frames] if recipe.gathers else [frames.pick([index]) for index in range(len(frames))]
            self.jobs += [(recipe, each) for each in sets]
            return
        by_product: dict[str, list[int]] = {}
        for index, frame in enumerate(frames):
            name = next(iter(pipeline.foreseen_names(frame)), f"{frame.name}{frame.name_ending or '_'}*")
            by_product.setdefault(name, []).append(index)
        for name, rivals in by_product.items():
            if len(rivals) == 1:
                self.jobs.append((recipe, frames.pick(rivals)))
            else:
                paths = " and ".join(str(frame.path) for frame in frames.pick(rivals))
                self.errors.append(
                    CharisdrpError(f"{paths} would both write {destination.folder / name}; give each its own --output")
                )
