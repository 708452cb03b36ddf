"""What the jobs of a batch share in one process: its options, corrections, pipelines and output folders."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import CharisdrpError
from ...files.paths import home_expanded
from ...products.calibration import Calibration
from ..loading.recipe import Recipe
from ..loading.settings import Settings
from ..registry import Registry
from ..running.corrections import Corrections, CorrectionsSource
from ..running.destination import Destination
from ..running.pipeline import JobResult, Pipeline

Outcome = JobResult | CharisdrpError


@dataclass(frozen=True, kw_only=True)
class BatchOptions:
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

    def __post_init__(self) -> None:
        if self.threads is not None and self.threads < 1:
            raise CharisdrpError(f"the number of threads should be at least 1, not {self.threads}")


class BatchContext:
    """`inputs` are those of the whole batch, of which no job may replace any."""

    def __init__(self, inputs: Sequence[Path], registry: Registry, options: BatchOptions) -> None:
        self.inputs, self.registry, self.options = inputs, registry, options
        self.corrections = Corrections(options.corrections)
        self._pipelines: dict[Recipe, Pipeline] = {}
        self._destinations: dict[Path, Destination] = {}

    def pipeline(self, recipe: Recipe) -> Pipeline:
        if recipe not in self._pipelines:
            calibration, reference = self.options.calibration, self.options.reference
            self._pipelines[recipe] = Pipeline(recipe, self.registry, calibration=calibration, reference=reference)
        return self._pipelines[recipe]

    def destination(self, recipe: Recipe) -> Destination | None:
        given = self.options.output
        folder = home_expanded(given) if given is not None else recipe.keys.output or self.options.default_output
        if folder is not None and folder not in self._destinations:
            destination = Destination(folder, overwrite=self.options.overwrite)
            destination.check([], folder)
            destination.protect(self.inputs)
            self._destinations[folder] = destination
        return None if folder is None else self._destinations[folder]
