"""A recipe with its calibration and reference data, kept warm for one frame after another."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import CharisdrpError, InputError
from ...files.paths import absolute_path
from ...native.threads import use_threads
from ...products.calibration import Calibration, calibration_files
from ...products.frame import Frame
from ...products.header_field import light_replace
from ...products.output import Output
from ...products.reference import Reference
from ...products.verdict import doubts
from ...products.writable import Writable
from ..blame import naming
from ..loading.recipe import Recipe
from ..registry import BUILT_IN, Registry
from .destination import Destination
from .execution import Execution, Progress
from .inputs import load, settle_modes
from .locations import open_calibration, reference_root
from .provenance import calibration_identity, file_identity, input_identity, output_record, parameter_files
from .suitability import check_content, check_frame, check_optics

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobResult:
    """What one input gave, or all inputs of a recipe that gathers."""

    outputs: dict[str, Output]
    """By file name."""
    paths: list[Path]
    """Of the outputs, if they were written."""
    doubts: dict[str, list[str]]
    """The reasons for which outputs are suspect, by file name."""

    def suspicion(self) -> CharisdrpError:
        """The error of a strict run. The reasons have been told in warnings."""
        return CharisdrpError("\n".join(f"{name}: is suspect, and the run is strict" for name in self.doubts))


class Pipeline:
    """`calibration` and `reference` default to those that the recipe names."""

    def __init__(
        self,
        recipe: Recipe,
        registry: Registry,
        *,
        calibration: str | os.PathLike[str] | Calibration | None = None,
        reference: str | os.PathLike[str] | None = None,
    ) -> None:
        self.recipe, self.registry = recipe, registry
        self.calibration: Calibration | None = None
        self._reference_root = absolute_path(reference) if reference else recipe.keys.reference
        self._references: dict[tuple[str, str], Reference] = {}
        self._files = {"calibration": [], "parameter_files": parameter_files(recipe)}
        self._take_calibration(calibration or recipe.keys.calibration)
        self._identities = {role: [file_identity(path) for path in paths] for role, paths in self._files.items()}
        if isinstance(calibration, Calibration):
            self._identities["calibration"] = [calibration_identity(calibration)]
        if recipe.needs(Reference) and not self.calibration and not reference_root(self._reference_root):
            raise CharisdrpError(
                f"the recipe {recipe.name} needs reference data: `charisdrp reference fetch` gets it, "
                "or name its folder with --reference or $CHARISDRP_REFERENCE"
            )

    def run(
        self,
        frames: Sequence[Frame],
        destination: Destination | None = None,
        progress: Progress | None = None,
        *,
        threads: int | None,
        keep: bool = True,
    ) -> JobResult:
        """Reduce the frames as one job: all its outputs appear, or none.

        The outputs are written if there is a destination, and handed back if `keep`.
        """
        frames, lead = self._settled(frames)
        reference = self._reference(lead)
        for frame in frames:
            if reference and self._is_tied_to_reference(frame, lead):
                check_optics(frame, self.calibration or reference)
            check_frame(frame, self.recipe)
        maker = frames[0]
        if destination:
            destination.protect(self._input_paths(frames, reference))
            destination.check(self.foreseen_names(maker), maker.path)
        # A script may describe a frame that has no file, for an instrument of its own that needs none.
        record = self._record(frames, lead) if destination or maker.path.exists() else None
        outputs: dict[str, Output] = {}
        reasons: dict[str, tuple[Path, list[str]]] = {}

        def deliver(name: str, output: Output, own: Frame | None) -> None:
            provenance = output_record(record, frames, own) if record else "{}"
            if write:
                with naming(own or maker):
                    write(name, output, provenance)
            if keep:
                outputs[name] = light_replace(output, provenance=provenance) if isinstance(output, Writable) else output
            cards = getattr(output, "cards", None)
            reasons[name] = (own or maker).path, doubts(cards) if isinstance(cards, Mapping) else []

        shared = [product for product in (reference, self.calibration) if product is not None]
        with use_threads(threads), destination.writing(maker.path) if destination else nullcontext() as write:
            Execution(self.recipe, partial(load, registry=self.registry), deliver, progress).run(frames, lead, shared)
        if not reasons:
            log.warning("%s: the recipe %s gave nothing to write", maker.path, self.recipe.name)
        for name, (path, found) in reasons.items():
            for reason in found:
                log.warning("%s: %s is suspect: %s", path, name, reason)
        paths = [destination.folder / name for name in reasons] if destination else []
        return JobResult(outputs, paths, {name: found for name, (_, found) in reasons.items() if found})

    def provenance(self, frames: Sequence[Frame]) -> dict[str, Any]:
        """All that the outputs depend on. It holds no time, so equal records mean equal outputs."""
        return self._record(*self._settled(frames))

    def foreseen_names(self, frame: Frame) -> list[str]:
        """The names of a raw file's outputs that are known before any step has run."""
        names = []
        for step in self.recipe.steps:
            if step.signature.fans_out or frame.product:
                break
            for slot in step.signature.gives:
                if issubclass(slot.kind, Output) and self.recipe.writes(step, slot.kind) and not slot.optional:
                    names.append(slot.kind.usual_name(frame))
        return [] if self.recipe.keys.write else [name for name in dict.fromkeys(names) if name]

    def _record(self, frames: Sequence[Frame], lead: Frame) -> dict[str, Any]:
        reference, registry = self._reference(lead), self.registry
        entries = (
            registry.instruments.get(lead.instrument.name),
            lead.mode and registry.modes.get((lead.instrument.name, lead.mode.name)),
            lead.product and registry.products[lead.product.__name__],
        )
        used = [self.recipe.draft.origin, *(each.origin for each in (*entries, *self.recipe.steps) if each)]
        origins = [BUILT_IN, *filter(None, used)]
        resolved = self.recipe.to_dict()
        return {
            "recipe_name": self.recipe.name,
            "recipe": {key: resolved[key] for key in ("version", "write", "steps") if key in resolved},
            "versions": {origin.name: origin.version for origin in origins},
            "code": {origin.name: origin.identity for origin in origins if origin.location},
            "inputs": [input_identity(frame) for frame in frames],
            **self._identities,
            "reference": reference.identity if reference else {},
        }

    def _take_calibration(self, calibration: str | os.PathLike[str] | Calibration | None) -> None:
        if calibration is None:
            if self.recipe.needs(Calibration):
                raise CharisdrpError(
                    f"the recipe {self.recipe.name} needs a calibration: name its folder with --calibration "
                    "(`charisdrp run calibrate` makes one)"
                )
        elif isinstance(calibration, Calibration):
            self.calibration = calibration
        elif self.recipe.takes(Calibration) or self.recipe.takes(Reference):
            folder = absolute_path(calibration)
            self.calibration = open_calibration(folder, self.registry, self._reference_root)
            self._files["calibration"] = calibration_files(folder)

    def _settled(self, frames: Sequence[Frame]) -> tuple[Sequence[Frame], Frame]:
        for frame in frames:
            check_content(frame, self.recipe, self.registry)
        calibrated = self.recipe.needs(Reference) or self.recipe.needs(Calibration)
        return settle_modes(frames, required=calibrated or not frames[0].product)

    def _is_tied_to_reference(self, frame: Frame, lead: Frame) -> bool:
        """A run has one calibration and one mode's reference data, which must suit each frame that gets a product."""
        if frame.kind == "dark" != lead.kind:
            return False
        later_steps = self.recipe.steps[self.recipe.stages[0].stop :]
        keeps_frames = frame.product or any(step.signature.fans_out for step in later_steps)
        return bool(self.calibration or (keeps_frames and self.recipe.needs(Reference)))

    def _reference(self, frame: Frame) -> Reference | None:
        instrument, mode = frame.instrument, frame.mode
        if self.calibration:
            return self.calibration.reference
        if not (mode and self.recipe.takes(Reference) and (root := reference_root(self._reference_root))):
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
        if self.recipe.draft.path:
            paths.append(self.recipe.draft.path)
        if reference:
            paths += [
                reference.instrument_folder,
                *reference.instrument_folder.glob("*"),
                *reference.mode_folder.glob("*"),
            ]
        return paths
