"""The one path from a file, a name or Python data, with settings, to a checked recipe."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict

from ..errors import CharisdrpError, InputError
from ..files.text import suggest
from ..products.frame import FITS_ENDING
from .flow import check_flow, starting_kind
from .nodes import Node, RecipeError, home_expanded, validate
from .recipe import FORMAT_VERSION, Recipe, RecipeKeys, Select, Step
from .registry import ENABLED, RECIPE_ENDINGS, Registry
from .yaml_reader import read_value, read_yaml

RecipeSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A registered name, a YAML file, or what such a file would hold."""
Settings: TypeAlias = Mapping[str, Any]
"""Values by `"step.parameter"`, or mappings of parameters by `"step"`."""

log = logging.getLogger(__name__)


class Switch(BaseModel):
    model_config = ConfigDict(defer_build=True)

    enabled: bool


def parse_settings(assignments: Iterable[str]) -> dict[str, Node]:
    """Settings from the `STEP.PARAM=VALUE` of the command line."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or "." not in key:
            raise RecipeError(f"--set {assignment}: should have the form STEP.PARAM=VALUE")
        settings[key.strip()] = read_value(value, f"--set {assignment}")
    return settings


def load_recipe(source: RecipeSource, registry: Registry, settings: Settings | None = None) -> Recipe:
    """Raises `RecipeError` with every fault found. It opens no file but the recipe, and imports nothing."""
    path = origin = None
    if isinstance(source, Mapping):
        root = Node.of(source, "recipe")
    else:
        path = find_recipe(source, registry)
        origin = next((entry.origin for entry in registry.recipes.values() if entry.item == path), None)
        root = read_yaml(path)
    problems: list[str] = []
    try:
        keys = _check_keys(root, registry)
    except RecipeError as error:
        if _is_newer(root) or not isinstance(root.find(["steps"]).value, list) or root.find(["steps"]) is root:
            raise
        problems += error.args
    steps = _check_steps(root.value["steps"].value, _flatten(settings or {}), registry, problems)
    if problems:
        raise RecipeError(*problems)
    name, start = path.stem if path else "recipe", starting_kind(steps, registry)
    recipe = Recipe(name, path and path.absolute(), origin, keys, tuple(steps), start)
    check_flow(recipe, registry, root.value["steps"].place)
    return recipe


def find_recipe(source: str | os.PathLike[str], registry: Registry) -> Path:
    if isinstance(source, str) and source in registry.recipes:
        return registry.recipes[source].item
    path = home_expanded(source)
    if FITS_ENDING.search(path.name):
        raise InputError(path, "is a FITS file, not a recipe; name a recipe, or `auto`, before the files")
    if os.path.isfile(path) or path.suffix.lower() in RECIPE_ENDINGS or len(path.parts) > 1:  # noqa: PTH113
        return path
    raise CharisdrpError(f"no recipe or file is named {os.fspath(source)!r}; {suggest(str(path), registry.recipes)}")


def read_keys(path: Path, registry: Registry) -> RecipeKeys:
    """All of a recipe file, with its steps not yet checked."""
    return _check_keys(read_yaml(path), registry)


def _check_keys(root: Node, registry: Registry) -> RecipeKeys:
    if not isinstance(root.value, dict):
        raise RecipeError(f"{root.place}: is not a recipe, which holds `steps:` and a list of steps")
    if _is_newer(root):
        version = root.value["version"]
        raise RecipeError(
            f"{version.place}: the recipe has format version {version.value}, and this charisdrp reads up to "
            f"{FORMAT_VERSION}; upgrade charisdrp"
        )
    keys = validate(RecipeKeys, root)
    assert keys is not None
    for name in keys.write or ():
        if name not in keys.step_names:
            hint = suggest(name, keys.step_names)
            raise RecipeError(f"{root.value['write'].place}: the recipe has no step {name!r}; {hint}")
    if keys.select:
        _warn_of_unknown_names(keys.select, root.value["select"], registry)
    return keys


def _warn_of_unknown_names(select: Select, node: Node, registry: Registry) -> None:
    """A typo in `select` would otherwise just never match. It is no error: the instrument may not be installed."""
    instruments = registry.instruments_by_name().values()
    known = {
        "instrument": [name for instrument in instruments for name in (instrument.name, *instrument.aliases)],
        "modes": [name for instrument in instruments for name in instrument.modes],
    }
    named = {"instrument": [select.instrument] if select.instrument else [], "modes": select.modes or []}
    for key, names in named.items():
        for name in names:
            if name.strip().casefold() not in map(str.casefold, known[key]):
                log.warning("%s: %r selects nothing; %s", node.value[key].place, name, suggest(name, known[key]))


def _is_newer(root: Node) -> bool:
    version = root.find(["version"]).value
    return isinstance(version, int | float) and version > FORMAT_VERSION


def _flatten(settings: Settings) -> dict[str, dict[str, Node]]:
    by_step: dict[str, dict[str, Node]] = {}
    for key, value in settings.items():
        step, dot, parameter = key.partition(".")
        node = value if isinstance(value, Node) else Node.of(value, f"setting {key}")
        if not dot and not isinstance(node.value, dict):
            raise RecipeError(f"{node.place}: should be named STEP.PARAM")
        by_step.setdefault(step, {}).update({parameter: node} if dot else node.value)
    return by_step


def _check_steps(
    items: list[Node], settings: dict[str, dict[str, Node]], registry: Registry, problems: list[str]
) -> list[Step]:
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
        place = next((node.place for node in parameters.values()), f"setting {name}")
        if name in names and not problems and ENABLED not in parameters and all(step.name != name for step in steps):
            log.warning("%s: has no effect, as the step is off; set %s.%s=true too", place, name, ENABLED)
        if name not in names:
            hint = "add it to a copy of the recipe" if name in registry.primitives else suggest(name, names)
            problems.append(f"{place}: the recipe has no step {name!r}; {hint}")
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
