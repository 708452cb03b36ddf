"""The one way from a name, a file or Python data to a `Draft`, and on to a checked `Recipe`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...errors import CharisdrpError, InputError
from ...files.paths import home_expanded
from ...files.text import suggest
from ...products.frame import FITS_ENDING
from ..registry import ENABLED, RECIPE_ENDINGS, Registry
from .draft import Draft
from .flow import check_flow, starting_kind
from .keys import FORMAT_VERSION, RecipeKeys, Select
from .nodes import Node, RecipeError, validate
from .parameters import check_steps
from .recipe import Recipe
from .settings import Settings, place_of, settings_by_step
from .yaml_reader import read_yaml

RecipeSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A registered name, a YAML file, or what such a file would hold."""

log = logging.getLogger(__name__)


def load_recipe(source: RecipeSource, registry: Registry, settings: Settings | None = None) -> Recipe:
    """Raises `RecipeError` with every fault found. It opens no file but the recipe, and imports nothing."""
    recipe = check_draft(read_draft(source, registry, settings), registry)
    warn_of_idle_settings(recipe)
    return recipe


def read_draft(source: RecipeSource, registry: Registry, settings: Settings | None = None) -> Draft:
    """Enough to choose or to list a recipe, at a fraction of the cost of checking its steps."""
    path = origin = None
    if isinstance(source, Mapping):
        root = Node.of(source, "recipe")
    else:
        path = _find_file(source, registry)
        origin = next((entry.origin for entry in registry.recipes.values() if entry.item == path), None)
        root = read_yaml(path)
    steps, by_step = root.find(["steps"]), settings_by_step(settings)
    try:
        keys = _check_keys(root, registry)
    except RecipeError as error:
        problems = list(error.args)
        if steps is not root and isinstance(steps.value, list) and not _is_newer(root):
            check_steps(steps.value, by_step, registry, problems)  # so that all faults come at once
        raise RecipeError(*problems) from None
    return Draft(path.stem if path else "recipe", path and path.absolute(), origin, keys, steps, by_step)


def check_draft(draft: Draft, registry: Registry) -> Recipe:
    problems: list[str] = []
    steps = check_steps(draft.steps.value, draft.settings, registry, problems)
    if problems:
        raise RecipeError(*problems)
    recipe = Recipe(draft, tuple(steps), starting_kind(steps, registry))
    check_flow(recipe, registry)
    return recipe


def warn_of_idle_settings(recipe: Recipe) -> None:
    for name, parameters in recipe.draft.settings.items():
        if ENABLED not in parameters and all(step.name != name for step in recipe.steps):
            place = place_of(name, parameters)
            log.warning("%s: has no effect, as the step is off; set %s.%s=true too", place, name, ENABLED)


def _find_file(source: str | os.PathLike[str], registry: Registry) -> Path:
    if isinstance(source, str) and source in registry.recipes:
        return registry.recipes[source].item
    path = home_expanded(source)
    if FITS_ENDING.search(path.name):
        raise InputError(path, "is a FITS file, not a recipe; name a recipe, or `auto`, before the files")
    if os.path.isfile(path) or path.suffix.lower() in RECIPE_ENDINGS or len(path.parts) > 1:  # noqa: PTH113
        return path
    raise CharisdrpError(f"no recipe or file is named {os.fspath(source)!r}; {suggest(str(path), registry.recipes)}")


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
