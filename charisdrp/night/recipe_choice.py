"""The recipes of a night: which one a frame gets, and which groups it joins."""

import logging
from collections.abc import Collection
from typing import NamedTuple

from ..engine.loading.draft import Draft
from ..engine.loading.loader import read_draft
from ..engine.loading.nodes import RecipeError
from ..engine.loading.recipe import Recipe
from ..engine.loading.settings import Settings
from ..engine.planning.recipe_book import RecipeBook
from ..engine.planning.selection import Choice, Selector, group_key, matches
from ..engine.registry import AUTO, Registry
from ..engine.running.suitability import check_content, check_frame, require_mode
from ..errors import CharisdrpError, InputError
from ..files.text import suggest
from ..products.calibration import Calibration
from ..products.frame import Frame, FrameKind

log = logging.getLogger(__name__)


class GroupKey(NamedTuple):
    """The frames that a group recipe puts together."""

    recipe: Draft
    values: tuple[str, ...]
    """What they share, the instrument first."""
    along: int | None = None
    """The entry of the recipe's `along` that selects them; None for members."""


class NightRecipes(RecipeBook):
    """`forced` is the recipe for all science frames. Making one checks that recipe, and the settings."""

    def __init__(self, registry: Registry, forced: str | None, settings: Settings, *, groups: bool = True) -> None:
        super().__init__(registry)
        self._selector = selector = Selector(registry)
        self._groups = {
            one.draft: (one.select, grouping)
            for one in selector.groups
            if groups and (grouping := one.draft.keys.group)
        }
        self._forced = None if forced is None or forced == AUTO else read_draft(forced, registry)
        science = [self._forced] if self._forced else self._selecting("science")
        self.share_settings(settings, [*science, *self._groups], self._selecting("flat"))
        if self._forced and (recipe := self.checked(self._forced)).gathers:
            raise CharisdrpError(f"--recipe names the recipe for science frames, but {_gathers(recipe)}")

    def choose(self, frame: Frame) -> Choice:
        """The recipe of a flat or a science frame."""
        require_mode(frame)
        if self._forced and frame.kind == "science":
            return Choice(self._forced, "from --recipe")
        return self._selector.choose(frame)

    def check(self, frame: Frame, draft: Draft) -> None:
        """Refuse in the plan what the job would refuse, and a recipe that cannot do the frame's part in a night."""
        try:
            recipe = self.checked(draft)
        except CharisdrpError as error:
            raise InputError(frame.path, f"its recipe is faulty: {error}") from error
        if frame.kind == "flat" and not recipe.makes(Calibration):
            cause = f"the recipe {recipe.name} selects this flat but makes no calibration; add `frame: science` to it"
            raise InputError(frame.path, cause)
        if frame.kind == "science" and recipe.gathers:
            raise InputError(frame.path, _gathers(recipe))
        check_content(frame, recipe, self.registry)
        check_frame(frame, recipe)

    def groups_of(self, frame: Frame) -> tuple[tuple[GroupKey, ...], tuple[GroupKey, ...]]:
        """The sets that a science frame is in, and those that its groups want along."""
        own, wanted = [], []
        for draft, (select, group) in self._groups.items():
            along = [GroupKey(draft, group_key(one.by, frame), index) for index, one in enumerate(group.along)]
            own += [key for key, one in zip(along, group.along, strict=True) if matches(one.select, frame)]
            # A sky frame bears its target's name, and would pass for a member.
            if matches(select, frame) and (select.frame_type or frame.frame_type == "science"):
                own.append(GroupKey(draft, group_key(group.by, frame)))
                wanted += along
        return tuple(own), tuple(wanted)

    def builds_on(self, draft: Draft) -> tuple[str, ...]:
        """The names of the group recipes that must run before this one, the last first."""
        drafts = {one.name: one for one in self._groups}
        chain = [draft.name]
        while name := self._groups[drafts[chain[-1]]][1].of:
            if name not in drafts:
                raise RecipeError(f"{drafts[chain[-1]].path}: group.of names no group recipe; {suggest(name, drafts)}")
            if name in chain:
                raise RecipeError(f"{draft.path}: group.of leads in a circle: {', '.join([*chain, name])}")
            chain.append(name)
        return tuple(chain[1:])

    def warn_of_unused(self, chosen: Collection[Draft | None]) -> None:
        """Of settings that reach none of the `chosen` recipes."""
        used = {step for draft in chosen if draft for step in self.settings.get(draft, ())}
        idle = (
            parameters for share in self.settings.values() for step, parameters in share.items() if step not in used
        )
        for place in sorted({node.place for parameters in idle for node in parameters.values()}):
            log.warning("%s: has no effect, as no frame gets a recipe with that step", place)

    def _selecting(self, kind: FrameKind) -> list[Draft]:
        return [one.draft for one in self._selector.candidates if kind in (one.select.frame or [kind])]


def _gathers(recipe: Recipe) -> str:
    return f"the recipe {recipe.name} combines many files; use it with `charisdrp run`"
