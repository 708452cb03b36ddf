"""Checks the name and the parameters of each step."""

from pydantic import BaseModel, ConfigDict

from ...files.text import suggest
from ..registry import ENABLED, Registry
from .nodes import Node, RecipeError, validate
from .recipe import Step
from .settings import StepSettings, place_of


class Switch(BaseModel):
    model_config = ConfigDict(defer_build=True)

    enabled: bool


def check_steps(items: list[Node], settings: StepSettings, registry: Registry, problems: list[str]) -> list[Step]:
    """The enabled steps. Their faults are added to `problems`."""
    steps, names = [], set()
    for item in items:
        try:
            name, parameters = _split(item)
            names.add(name)
            if step := check_step(name, parameters | settings.get(name, {}), item.place, registry):
                steps.append(step)
        except RecipeError as error:
            problems += error.args
    for name, parameters in settings.items():
        if name not in names:
            hint = "add it to a copy of the recipe" if name in registry.primitives else suggest(name, names)
            problems.append(f"{place_of(name, parameters)}: the recipe has no step {name!r}; {hint}")
    return steps


def _split(item: Node) -> tuple[str, dict[str, Node]]:
    if isinstance(item.value, str):
        return item.value, {}
    if not isinstance(item.value, dict) or not item.value:
        raise RecipeError(f"{item.place}: a step should be a name, or `name: {{parameter: value}}`")
    (name, parameters), *others = item.value.items()
    if others:
        key, node = others[0]
        raise RecipeError(
            f"{node.place}: {key!r} stands level with the step {name!r}; indent a parameter further, "
            "or start a new step with `-`"
        )
    if not isinstance(parameters.value, dict | None):
        raise RecipeError(f"{item.place}: the parameters of {name} should be written `{name}: {{parameter: value}}`")
    return name, parameters.value or {}


def check_step(name: str, parameters: dict[str, Node], place: str, registry: Registry) -> Step | None:
    """None for a step that is switched off."""
    if name not in registry.primitives:
        raise RecipeError(f"{place}: unknown step {name!r}; {suggest(name, registry.primitives)}")
    enabled = True
    if ENABLED in parameters:
        enabled = validate(Switch, Node({ENABLED: parameters.pop(ENABLED)}, place), name) == Switch(enabled=True)
    entry = registry.primitives[name]
    primitive = validate(entry.item, Node(parameters, place), name, complete=enabled)
    if primitive is None or not enabled:
        return None
    return Step(name, primitive, registry.signatures[name], entry.origin, place)
