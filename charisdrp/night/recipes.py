"""The recipes of a night: which one a frame gets, and the settings that each takes."""

import json
import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..engine.loading import find_recipe, load_recipe, read_keys
from ..engine.nodes import Node, RecipeError
from ..engine.primitive import UseOfDarks
from ..engine.recipe import Recipe
from ..engine.registry import AUTO, Origin, Registry
from ..engine.selection import Selector, group_key, matches
from ..errors import CharisdrpError, InputError
from ..files.text import suggest
from ..products.calibration import Calibration
from ..products.frame import Frame, FrameKind

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ResolvedRecipe:
    """A checked recipe as plain data, which means the same in any process and any working folder."""

    name: str
    path: Path | None
    origin: Origin | None
    as_json: str
    gathers: bool
    makes_calibration: bool
    takes_flat: bool
    needs_flat: bool
    use_of_darks: UseOfDarks
    input_suffix: str
    """Of the products that it starts from; empty if it takes raw files."""

    @classmethod
    def of(cls, recipe: Recipe, registry: Registry) -> "ResolvedRecipe":
        stored = recipe.starts_from and registry.products.get(recipe.starts_from.__name__)
        return cls(
            recipe.name,
            recipe.path,
            recipe.origin,
            json.dumps(recipe.to_dict()),
            gathers=recipe.gathers,
            makes_calibration=recipe.makes(Calibration),
            takes_flat=recipe.takes(Calibration) is not None and recipe.keys.calibration is None,
            needs_flat=recipe.needs(Calibration) and recipe.keys.calibration is None,
            use_of_darks=recipe.use_of_darks,
            input_suffix=stored.item.suffix if stored else "",
        )

    def load(self, registry: Registry) -> Recipe:
        recipe = load_recipe(json.loads(self.as_json), registry)
        return replace(recipe, name=self.name, path=self.path, origin=self.origin)


class GroupKey(NamedTuple):
    """The frames that a group recipe puts together."""

    recipe: Path
    values: tuple[str, ...]
    """What they share, the instrument first."""
    along: int | None = None
    """The entry of the recipe's `along` that selects them; None for members."""


class NightRecipes:
    """`forced` is the recipe for all science frames. Making one checks that recipe, and the settings."""

    def __init__(
        self, registry: Registry, forced: str | None, settings: dict[str, Node], *, groups: bool = True
    ) -> None:
        self.registry = registry
        self._selector = Selector(registry)
        self._groups = {one.path: (one.select, one.group) for one in self._selector.groups if groups and one.group}
        self._forced = None if forced in (None, AUTO) else find_recipe(str(forced), registry)
        self._resolved: dict[Path, ResolvedRecipe | CharisdrpError] = {}
        self._settings: dict[Path, dict[str, Node]] = {}
        for key, node in settings.items():
            for path in self._takers(key.partition(".")[0], node):
                self._settings.setdefault(path, {})[key] = node
        for path in self._settings:
            self.resolved(path)
        if self._forced and (recipe := self.resolved(self._forced)).gathers:
            raise CharisdrpError(f"--recipe names the recipe for science frames, but {_gathers(recipe)}")

    def choose(self, frame: Frame) -> tuple[Path, str]:
        """The recipe of a flat or a science frame, and the reason for it."""
        if frame.mode is None:
            modes = ", ".join(frame.instrument.modes)
            cause = f"its header names no mode of {frame.instrument.name} ({modes}); give one with --corrections"
            raise InputError(frame.path, cause)
        if self._forced and frame.kind == "science":
            path, reason = self._forced, "recipe from --recipe"
        else:
            choice = self._selector.choose(frame)
            path, reason = choice.path, f"recipe {choice.reason}"
        try:
            recipe = self.resolved(path)
        except CharisdrpError as error:
            raise InputError(frame.path, f"its recipe is faulty: {error}") from error
        if frame.kind == "flat" and not recipe.makes_calibration:
            cause = f"the recipe {recipe.name} selects this flat but makes no calibration; add `frame: science` to it"
            raise InputError(frame.path, cause)
        if frame.kind == "science" and recipe.gathers:
            raise InputError(frame.path, _gathers(recipe))
        if (frame.kind == "flat" or recipe.needs_flat) and (fault := frame.instrument.setup_fault(frame)):
            raise InputError(frame.path, fault)
        return path, reason

    def groups_of(self, frame: Frame) -> tuple[tuple[GroupKey, ...], tuple[GroupKey, ...]]:
        """The sets that a science frame is in, and those that its groups want along."""
        own, wanted = [], []
        for path, (select, group) in self._groups.items():
            along = [GroupKey(path, group_key(one.by, frame), index) for index, one in enumerate(group.along)]
            own += [key for key, one in zip(along, group.along, strict=True) if matches(one.select, frame)]
            # A sky frame bears its target's name, and would pass for a member.
            if matches(select, frame) and (select.frame_type or frame.frame_type == "science"):
                own.append(GroupKey(path, group_key(group.by, frame)))
                wanted += along
        return tuple(own), tuple(wanted)

    def builds_on(self, path: Path) -> tuple[str, ...]:
        """The names of the group recipes that must run before the one at `path`, the last first."""
        paths = {one.stem: one for one in self._groups}
        chain = [path.stem]
        while name := self._groups[paths[chain[-1]]][1].of:
            if name not in paths:
                raise RecipeError(f"{paths[chain[-1]]}: group.of names no group recipe; {suggest(name, paths)}")
            if name in chain:
                raise RecipeError(f"{path}: group.of leads in a circle: {', '.join([*chain, name])}")
            chain.append(name)
        return tuple(chain[1:])

    def resolved(self, path: Path) -> ResolvedRecipe:
        if path not in self._resolved:
            try:
                recipe = load_recipe(path, self.registry, self._settings.get(path))
                self._resolved[path] = ResolvedRecipe.of(recipe, self.registry)
            except CharisdrpError as error:
                self._resolved[path] = error
        if isinstance(found := self._resolved[path], CharisdrpError):
            raise found.with_traceback(None)
        return found

    def warn_of_unused(self, chosen: Collection[Path | None]) -> None:
        """Of settings that reach none of the `chosen` recipes."""
        used = {key for path in chosen if path for key in self._settings.get(path, ())}
        places = {key: node.place for settings in self._settings.values() for key, node in settings.items()}
        for key in sorted(places.keys() - used):
            log.warning("%s: has no effect, as no frame gets a recipe with that step", places[key])

    def _takers(self, step: str, setting: Node) -> list[Path]:
        """The science and group recipes with that step or, if there is none, the recipes for flats with it."""
        known: set[str] = set()
        science = [self._forced] if self._forced else self._selecting("science")
        for paths in ([*science, *self._groups], self._selecting("flat")):
            steps = {path: read_keys(path, self.registry).step_names for path in paths}
            if takers := [path for path, names in steps.items() if step in names]:
                return takers
            known.update(*steps.values())
        raise RecipeError(f"{setting.place}: no recipe in use has a step {step!r}; {suggest(step, known)}")

    def _selecting(self, kind: FrameKind) -> list[Path]:
        return [one.path for one in self._selector.candidates if kind in (one.select.frame or [kind])]


def _gathers(recipe: ResolvedRecipe) -> str:
    return f"the recipe {recipe.name} combines many files; use it with `charisdrp run`"
