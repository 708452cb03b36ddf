"""The base class of every step."""

from pydantic import BaseModel, ConfigDict


class Primitive(BaseModel):
    """One step of a recipe. Its fields are its parameters, and its docstring is its help.

    A subclass defines `run`. The annotations of `run` say what the step needs and gives:

    - An argument receives the latest product of its type: `Frame`, `Reads`, `Ramp`, `Reference`, `Calibration`,
      `Cube`, or any class that an earlier step gave.
    - An argument `Sequence[Ramp]` gathers that product from all input files; the recipe runs once from there on.
    - The result is one product, a `tuple[...]` of them (where `X | None` may be left out), or an `Iterator[...]`, for
      each item of which the remaining steps run.

    A step never changes its arguments. Each `Output` that steps give is written when the recipe ends; a later one
    replaces an earlier one of the same file name.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
