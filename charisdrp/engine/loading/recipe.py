"""A checked recipe, and what follows from the annotations of its steps."""

from __future__ import annotations

import io
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML

from ...products.calibration import Calibration
from ...products.output import Output
from ...products.ramp import Ramp
from ..primitive import Primitive, UseOfDarks
from ..registry import BUILT_IN, Origin
from ..signature import Signature, Slot, any_is
from .draft import Draft
from .keys import FORMAT_VERSION, RecipeKeys


@dataclass(frozen=True)
class Step:
    name: str
    primitive: Primitive
    signature: Signature
    origin: Origin
    place: str = ""

    def __str__(self) -> str:
        return f"the step {self.name} ({self.origin})"

    @property
    def use_of_darks(self) -> UseOfDarks:
        """As declared. A plugin's step that does not say may subtract darks if it changes a ramp by a calibration."""
        calibrated = Calibration in self.signature.needed_kinds
        may_subtract = self.origin != BUILT_IN and calibrated and any_is(self.signature.given_kinds, Ramp)
        return self.primitive.use_of_darks() or ("welcome" if may_subtract else "unused")


@dataclass(frozen=True, eq=False)
class Recipe:
    """Made by `check_draft`."""

    draft: Draft
    steps: tuple[Step, ...]
    """The enabled ones."""
    starts_from: type | None
    """What its inputs must hold: `Reads` for raw files, a type of product, or None if no step opens them."""

    @property
    def name(self) -> str:
        return self.draft.name

    @property
    def keys(self) -> RecipeKeys:
        return self.draft.keys

    @cached_property
    def stages(self) -> list[range]:
        """The steps that run for each input, then those from each gathering on."""
        starts = [0]
        per_item: list[type] = []  # given since an Iterator
        for index, step in enumerate(self.steps):
            signature = step.signature
            taken = {slot.gathered for slot in signature.needs.values() if any_is(per_item, slot.kind)}
            if signature.gathers and (len(starts) == 1 or taken == {True}):
                starts.append(index)
                per_item = []
            if per_item or signature.fans_out:
                per_item += signature.given_kinds
        return [range(*ends) for ends in pairwise([*starts, len(self.steps)])]

    @property
    def gathers(self) -> bool:
        return len(self.stages) > 1

    @cached_property
    def use_of_darks(self) -> UseOfDarks:
        return min((step.use_of_darks for step in self.steps), key=("needed", "welcome", "unused").index)

    def writes(self, step: Step, kind: type) -> bool:
        """Whether a product goes to the output folder. A given calibration, adjusted for one exposure, does not."""
        adjusted = issubclass(kind, Calibration) and self.needs(Calibration) and not self.gathers
        return issubclass(kind, Output) and not adjusted and step.name in (self.keys.write or [step.name])

    def makes(self, wanted: type) -> bool:
        """Whether it writes such a product."""
        given = ((step, kind) for step in self.steps for kind in step.signature.given_kinds)
        return any(issubclass(kind, wanted) and self.writes(step, kind) for step, kind in given)

    def needs(self, kind: type) -> bool:
        """Whether it cannot run without a `kind` from outside."""
        return (slot := self.takes(kind)) is not None and not slot.optional

    def takes(self, kind: type) -> Slot | None:
        """The most demanding argument that receives `kind` from outside, not from an earlier step."""
        slots: list[Slot] = []
        for step in self.steps:
            slots += [slot for slot in step.signature.needs.values() if slot.kind is kind]
            if any(issubclass(slot.kind, kind) and not slot.optional for slot in step.signature.gives):
                break
        return min(slots, key=lambda slot: slot.optional, default=None)

    def to_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Plain data that loads as the same recipe; without `defaults`, only the parameters that differ from them."""
        steps = []
        for step in self.steps:
            parameters = step.primitive.model_dump(mode="json", exclude_defaults=not defaults)
            steps.append({step.name: parameters} if parameters else step.name)
        keys = self.keys.model_dump(mode="json", exclude_defaults=True, exclude={"steps"})
        return {"version": FORMAT_VERSION, **keys, "steps": steps}

    def to_yaml(self, *, defaults: bool = False) -> str:
        from ruamel.yaml.scalarstring import DoubleQuotedScalarString

        def quoted(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: quoted(item) for key, item in value.items()}
            if isinstance(value, list):
                return [quoted(item) for item in value]
            misread = isinstance(value, str) and (not value.isprintable() or value.lower() == "none")
            return DoubleQuotedScalarString(value) if misread else value

        yaml, text = YAML(), io.StringIO()
        yaml.indent(mapping=2, sequence=4, offset=2)
        yaml.width = 4096
        yaml.dump(quoted(self.to_dict(defaults=defaults)), text)
        return text.getvalue()
