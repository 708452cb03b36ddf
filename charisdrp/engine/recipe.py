"""A checked recipe, and the keys of a recipe file."""

from __future__ import annotations

import io
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from ruamel.yaml import YAML

from ..files.cards import CardValue
from ..products.calibration import Calibration
from ..products.frame import FrameKind, FrameType
from ..products.output import Output
from ..products.ramp import Ramp
from .primitive import Primitive, UseOfDarks
from .registry import BUILT_IN, Origin
from .signature import Signature, Slot, any_is

FORMAT_VERSION = 1

Member = TypeVar("Member")
Trait = Literal["target", "mode", "frame_type", "exposure"] | Annotated[str, Field(pattern=r"^[A-Z0-9][A-Z0-9_. -]*$")]
CardValues = dict[str, CardValue | list[CardValue]]
OneOrMore = Annotated[list[Member], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]


class Select(BaseModel):
    """The frames for which a recipe is chosen automatically. A key left out matches every frame."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    instrument: str | None = Field(None, description="The instrument's name, or one of its aliases")
    frame: OneOrMore[FrameKind] | None = Field(None, description="Kinds of frame")
    frame_type: OneOrMore[FrameType] | None = Field(None, description="What a science frame looked at")
    modes: OneOrMore[str] | None = Field(None, description="Names of modes")
    header: CardValues = Field({}, description="Values of cards in the primary header")
    unless: CardValues = Field({}, description="Values of cards that rule a frame out")


class Along(BaseModel):
    """Frames whose cubes join every group with which they agree, and make no group of their own."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    select: Select = Field(description="Which frames")
    by: list[Trait] = Field(["mode"], description="What they must share with the group")


class Group(BaseModel):
    """Has `reduce` run the recipe once for each group of the selected frames, on their products."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    of: str | None = Field(None, description="The group recipe whose products it takes; by default the frames' cubes")
    by: list[Trait] = Field(["target", "mode"], description="What a group shares; a word in capitals is a header card")
    along: list[Along] = Field([], description="Other frames whose cubes the recipe needs, such as the sky")


class RecipeKeys(BaseModel):
    """A charisdrp recipe. Paths are relative to its file."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, title="Recipe")

    version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION, description="Of the recipe format")
    description: str | None = Field(None, description="One line on what the recipe does")
    select: Select | None = Field(None, description="The frames for which the recipe is chosen automatically")
    group: Group | None = Field(None, description="The groups of earlier products that `reduce` gives the recipe")
    inputs: OneOrMore[Path] | None = Field(None, description="Files, or patterns such as raw/*.fits")
    reference: Path | None = Field(None, description="The folder that holds the instrument's reference folder")
    calibration: Path | None = Field(None, description="A calibration folder")
    output: Path | None = Field(None, description="The folder to write to")
    write: OneOrMore[str] | None = Field(None, description="The steps whose outputs are written; by default all")
    steps: list[Any] = Field(min_length=1, description="Each a step's name, or a name with its parameters")

    @property
    def step_names(self) -> set[str]:
        """Those that are switched off too."""
        return {str(name) for step in self.steps for name in (step if isinstance(step, dict) else [step])}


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
    """Made by `load_recipe`."""

    name: str
    path: Path | None
    origin: Origin | None
    """Of a registered recipe."""
    keys: RecipeKeys
    steps: tuple[Step, ...]
    """The enabled ones."""
    starts_from: type | None
    """What its inputs must hold: `Reads` for raw files, a type of product, or None if no step opens them."""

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

    @property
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
