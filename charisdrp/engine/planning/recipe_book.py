"""The recipes of a run that chooses among several, as `run auto` and `reduce` do."""

from collections.abc import Collection
from dataclasses import replace

from ...errors import CharisdrpError
from ...files.text import suggest
from ..loading.draft import Draft
from ..loading.loader import check_draft, warn_of_idle_settings
from ..loading.nodes import RecipeError
from ..loading.recipe import Recipe
from ..loading.settings import Settings, StepSettings, place_of, settings_by_step
from ..registry import Registry


class RecipeBook:
    """Checks each recipe once, with its share of the user's settings."""

    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.settings: dict[Draft, StepSettings] = {}
        self._checked: dict[Draft, Recipe | CharisdrpError] = {}

    def share_settings(self, settings: Settings | None, *ranks: Collection[Draft]) -> None:
        """Give each setting to the recipes with its step, in the first rank that has any, and check those."""
        for step, parameters in settings_by_step(settings).items():
            takers = ([draft for draft in rank if step in draft.keys.step_names] for rank in ranks)
            if not (drafts := next(filter(None, takers), None)):
                hint = suggest(step, {name for rank in ranks for draft in rank for name in draft.keys.step_names})
                raise RecipeError(f"{place_of(step, parameters)}: no recipe in use has a step {step!r}; {hint}")
            for draft in drafts:
                self.settings.setdefault(draft, {})[step] = parameters
        for draft in self.settings:
            warn_of_idle_settings(self.checked(draft))

    def checked(self, draft: Draft) -> Recipe:
        """Its own `draft` holds its settings, and so gives the same recipe in a worker's book."""
        if draft not in self._checked:
            settings = self.settings.get(draft, draft.settings)
            try:
                self._checked[draft] = check_draft(replace(draft, settings=settings), self.registry)
            except CharisdrpError as error:
                self._checked[draft] = error
        if isinstance(found := self._checked[draft], CharisdrpError):
            raise found.with_traceback(None)
        return found
