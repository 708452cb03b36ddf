"""A recipe with its calibration and reference data, kept warm for one frame after another."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import CharisdrpError, InputError
from ..native.threads import use_threads
from ..products.calibration import Calibration
from ..products.cube import Cube
from ..products.frame import Frame
from ..products.output import Output
from ..products.ramp import Ramp
from ..products.reference import Reference
from .destination import Destination
from .execution import Execution, Progress, naming
from .fit import is_written
from .frames import Input, describe, settle_modes
from .locations import calibration_files, open_calibration, reference_root
from .nodes import absolute_path
from .provenance import calibration_identity, file_identity, parameter_files
from .recipe import Recipe
from .registry import BUILT_IN, Registry


@dataclass(frozen=True)
class Reduction:
    """What one input gave, or all inputs of a recipe that gathers."""

    outputs: dict[str, Output]
    """By file name."""
    paths: list[Path] = field(default_factory=list)
    """Of the outputs, if they were written."""


class Pipeline:
    """`calibration` and `reference` default to those that the recipe names."""

    def __init__(
        self,
        recipe: Recipe,
        registry: Registry,
        *,
        calibration: str | os.PathLike[str] | Calibration | None = None,
        reference: str | os.PathLike[str] | None = None,
        threads: int | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise CharisdrpError(f"the number of threads should be at least 1, not {threads}")
        self.recipe, self.registry, self.threads = recipe, registry, threads
        self.calibration: Calibration | None = None
        self._reference_root = absolute_path(reference) if reference else recipe.keys.reference
        self._references: dict[tuple[str, str], Reference] = {}
        self._files = {"calibration": [], "parameter_files": parameter_files(recipe)}
        self._take_calibration(calibration or recipe.keys.calibration)
        self._identities = {role: [file_identity(path) for path in paths] for role, paths in self._files.items()}
        if isinstance(calibration, Calibration):
            self._identities["calibration"] = [calibration_identity(calibration)]
        needed = recipe.takes(Reference)
        if needed and not needed.optional and not self.calibration and not reference_root(self._reference_root):
            raise CharisdrpError(
                f"the recipe {recipe.name} needs reference data: `charisdrp reference fetch` gets it, "
                "or name its folder with --reference or $CHARISDRP_REFERENCE"
            )

    def run(
        self, inputs: Input | Sequence[Input], destination: Destination | None = None, progress: Progress | None = None
    ) -> Reduction:
        """Reduce one input, or several if the recipe gathers; write the outputs if there is a destination."""
        frames, lead = self._frames(inputs)
        reference = self._reference(lead)
        self._check_slices(lead)
        self._check_setups(frames)
        maker = frames[0].path
        if destination:
            destination.protect(self._input_paths(frames, reference))
            destination.check(self.foreseen_names(frames[0]), maker)
        shared = [product for product in (reference, self.calibration) if product is not None]
        with use_threads(self.threads):
            outputs = Execution(self.recipe, shared, progress).run(frames, lead)
            if not destination:
                return Reduction(outputs)
            with naming(frames[0]):
                return Reduction(outputs, destination.write(outputs, json.dumps(self.provenance(frames)), maker))

    def provenance(self, inputs: Input | Sequence[Input]) -> dict[str, Any]:
        """All that the outputs depend on. It holds no time, so equal records mean equal outputs."""
        frames, lead = self._frames(inputs)
        reference = self._reference(lead)
        instrument = self.registry.instruments.get(lead.instrument.name)
        origins = [BUILT_IN, self.recipe.origin, instrument and instrument.origin]
        origins += [step.origin for step in self.recipe.steps]
        resolved = self.recipe.to_dict()
        return {
            "recipe_name": self.recipe.name,
            "recipe": {key: resolved[key] for key in ("version", "steps")},
            "versions": {origin.name: origin.version for origin in origins if origin},
            "inputs": [
                file_identity(frame.path) | {"kind": frame.kind, "mode": frame.mode and frame.mode.name}
                for frame in frames
            ],
            **self._identities,
            "reference": reference.identity if reference else {},
        }

    def foreseen_names(self, frame: Frame) -> list[str]:
        """The names of outputs that are known before any step has run."""
        names = []
        for step in self.recipe.steps:
            if step.signature.fans_out:
                break
            for slot in step.signature.gives:
                if issubclass(slot.kind, Output) and is_written(slot.kind, self.recipe) and not slot.optional:
                    names.append(slot.kind.usual_name(frame))
        return [name for name in dict.fromkeys(names) if name]

    def _take_calibration(self, calibration: str | os.PathLike[str] | Calibration | None) -> None:
        needed = self.recipe.takes(Calibration)
        if calibration is None:
            if needed and not needed.optional:
                raise CharisdrpError(
                    f"the recipe {self.recipe.name} needs a calibration: name its folder with --calibration "
                    "(`charisdrp run calibrate` makes one)"
                )
        elif isinstance(calibration, Calibration):
            self.calibration = calibration
        elif needed or self.recipe.takes(Reference):
            folder = absolute_path(calibration)
            self.calibration = open_calibration(folder, self.registry, self._reference_root)
            self._files["calibration"] = calibration_files(folder)

    def _check_slices(self, frame: Frame) -> None:
        """Refuse, before any read is fitted, an extractor's R that gives too many slices in the frame's mode."""
        assert frame.mode is not None
        for step in self.recipe.steps:
            resolution = getattr(step.primitive, "resolution", None)
            extracts = any(issubclass(slot.kind, Cube) for slot in step.signature.gives) and any(
                slot.kind is Ramp for slot in step.signature.needs.values()
            )
            if extracts and isinstance(resolution, int | float):
                with naming(frame):
                    frame.mode.bin_edges_nm(resolution)

    def _check_setups(self, frames: Sequence[Frame]) -> None:
        slots = (slot for step in self.recipe.steps for slot in (*step.signature.needs.values(), *step.signature.gives))
        if any(slot.kind is Calibration and not slot.optional for slot in slots):
            for frame in frames:
                if fault := frame.instrument.setup_fault(frame):
                    raise InputError(frame.path, fault)

    def _frames(self, inputs: Input | Sequence[Input]) -> tuple[list[Frame], Frame]:
        items = [inputs] if isinstance(inputs, str | os.PathLike | Frame) else inputs
        if not items or (len(items) > 1 and not self.recipe.gathers):
            raise ValueError(f"the recipe {self.recipe.name} cannot take {len(items)} inputs at once")
        return settle_modes([describe(item, self.registry) for item in items])

    def _reference(self, frame: Frame) -> Reference | None:
        instrument, mode = frame.instrument, frame.mode
        assert mode is not None
        if calibration := self.calibration:
            if (instrument.name, mode.optics) != (calibration.instrument.name, calibration.mode.optics):
                raise InputError(
                    frame.path,
                    f"was taken with {instrument.name} in the mode {mode.name}, but the calibration is for "
                    f"{calibration.instrument.name} in the mode {calibration.mode.name}",
                )
            return calibration.reference
        if not self.recipe.takes(Reference) or not (root := reference_root(self._reference_root)):
            return None
        if not (root / instrument.name).is_dir():
            raise InputError(
                root,
                f"holds no folder {instrument.name} of reference data; name the folder above it, "
                "or get the data with `charisdrp reference fetch`",
            )
        return self._references.setdefault((instrument.name, mode.name), Reference(root, instrument, mode))

    def _input_paths(self, frames: Sequence[Frame], reference: Reference | None) -> list[Path]:
        paths = [frame.path for frame in frames] + [path for paths in self._files.values() for path in paths]
        if self.recipe.path:
            paths.append(self.recipe.path)
        if reference:
            paths += [
                reference.instrument_folder,
                *reference.instrument_folder.glob("*"),
                *reference.mode_folder.glob("*"),
            ]
        return paths
