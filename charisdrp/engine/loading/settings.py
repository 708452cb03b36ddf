"""The parameters that a user sets from outside a recipe."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from .nodes import Node, RecipeError
from .yaml_reader import read_value

Settings: TypeAlias = Mapping[str, Any]
"""Values by `"step.parameter"`, or mappings of parameters by `"step"`."""
StepSettings: TypeAlias = dict[str, dict[str, Node]]
"""By step, then by parameter."""


def parse_settings(assignments: Iterable[str]) -> dict[str, Node]:
    """Settings from the `STEP.PARAM=VALUE` of the command line."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or "." not in key:
            raise RecipeError(f"--set {assignment}: should have the form STEP.PARAM=VALUE")
        settings[key.strip()] = read_value(value, f"--set {assignment}")
    return settings


def settings_by_step(settings: Settings | None) -> StepSettings:
    by_step: StepSettings = {}
    for key, value in (settings or {}).items():
        step, dot, parameter = key.partition(".")
        node = value if isinstance(value, Node) else Node.of(value, f"setting {key}")
        if not dot and not isinstance(node.value, dict):
            raise RecipeError(f"{node.place}: should be named STEP.PARAM")
        by_step.setdefault(step, {}).update({parameter: node} if dot else node.value)
    return by_step


def place_of(step: str, parameters: Mapping[str, Node]) -> str:
    return next((node.place for node in parameters.values()), f"setting {step}")
