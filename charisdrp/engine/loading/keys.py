"""The keys of a recipe file."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ...files.cards import CardValue
from ...products.frame import FrameKind, FrameType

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


class Grouping(BaseModel):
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
    group: Grouping | None = Field(None, description="The groups of earlier products that `reduce` gives the recipe")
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
