"""Groups of frames whose products a recipe takes together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..engine.loading.draft import Draft
from ..errors import CharisdrpError
from ..files.revision import Revision
from ..files.text import listed
from .jobs import Job, Outcome, Record
from .recipe_choice import GroupKey, NightRecipes
from .survey import FrameSummary, InputFile

Frames = Mapping[FrameSummary, Job | None]
"""In order of time. A frame that cannot be planned has no job."""
Revisions = dict[str, list[int]]
"""Of products, by name."""


@dataclass(frozen=True)
class Readiness:
    """Of a group. One that neither waits nor has a job has nothing to take."""

    waits: bool = False
    job: Job | None = None
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Group:
    """Its job is known only once the products of its members are."""

    key: GroupKey
    members: Frames
    along: Frames
    recipe: Draft | None = None
    """With its settings; None if it is faulty."""
    input_suffix: str = ""
    """Of the products that the recipe starts from."""
    builds_on: tuple[str, ...] = ()
    """The group recipes that come before its own, the last first."""
    earlier: tuple[Group, ...] = ()
    """The groups whose products it takes."""
    problem: str = ""

    @property
    def label(self) -> str:
        return f"{self.key.recipe.name} of {', '.join(value or '?' for value in self.key.values)}"

    def readiness(self, outcomes: Mapping[Job, Outcome], output: Path) -> Readiness:
        if self.recipe is None:
            return Readiness()
        frames, earlier = {**self.members, **self.along}, [group.readiness(outcomes, output) for group in self.earlier]
        makers = [one.job for one in earlier if one.job]
        if any(one.waits for one in earlier) or any(job and job not in outcomes for job in (*frames.values(), *makers)):
            return Readiness(waits=True)
        records = {frame: one for frame, job in frames.items() if job and isinstance(one := outcomes[job], Record)}
        names = tuple(frame.file.name for frame in self.members if frame in records)
        if self.builds_on:
            revisions = {
                name: revision for job in makers for name, revision in _of_group(job, outcomes[job], names).items()
            }
        else:
            revisions = _of_frames(self.members, records, self.input_suffix)
        if not revisions:
            return Readiness()
        revisions |= _of_frames(self.along, records, self.input_suffix)
        inputs = tuple(InputFile(output / name, Revision(*revision)) for name, revision in revisions.items())
        first = next(iter(self.members))
        job = Job("groups", self.label, self.recipe, inputs, first.instrument, first.mode, member_names=names)
        failed = [frame.file.path.name for frame in frames if frame not in records]
        failed += [maker.label for maker in makers if not isinstance(outcomes[maker], Record)]
        warning = f"{self.label}: goes without {listed(failed)}, which failed" if failed else ""
        return Readiness(job=job, warning=warning)


def plan_groups(frames: Frames, recipes: NightRecipes) -> list[Group]:
    """The groups of these science frames, each after those that it builds on."""
    by_key: dict[GroupKey, dict[FrameSummary, Job | None]] = defaultdict(dict)
    for frame, job in frames.items():
        for key in frame.groups:
            by_key[key][frame] = job
    groups = []
    for key, members in by_key.items():
        if key.along is not None:
            continue
        wanted = dict.fromkeys(one for frame in members for one in frame.wants_along if one.recipe == key.recipe)
        along = {frame: job for one in wanted for frame, job in by_key.get(one, {}).items() if frame not in members}
        group = Group(key, members, along)
        try:
            recipe, builds_on = recipes.checked(key.recipe), recipes.builds_on(key.recipe)
        except CharisdrpError as error:
            groups.append(replace(group, problem=f"{group.label}: its recipe is faulty: {error}"))
        else:
            stored = recipe.starts_from and recipes.registry.products.get(recipe.starts_from.__name__)
            suffix = stored.item.suffix if stored else ""
            groups.append(replace(group, recipe=recipe.draft, input_suffix=suffix, builds_on=builds_on))
    planned: list[Group] = []
    for group in sorted(groups, key=lambda group: len(group.builds_on)):
        feeding = (one for one in planned if (one.key.recipe.name,) == group.builds_on[:1])
        planned.append(
            replace(group, earlier=tuple(one for one in feeding if one.members.keys() & group.members.keys()))
        )
    return planned


def _of_frames(frames: Frames, records: Mapping[FrameSummary, Record], suffix: str) -> Revisions:
    """Each frame's `<name>_<suffix>.fits` or, if it has several in place of that one, those."""
    revisions: Revisions = {}
    for frame in frames:
        start, products = f"{frame.file.name}_{suffix}", records[frame].products if frame in records else {}
        wanted = f"{start}.fits" if f"{start}.fits" in products else start
        revisions |= {name: revision for name, revision in products.items() if name.startswith(wanted)}
    return revisions


def _of_group(job: Job, outcome: Outcome, names: tuple[str, ...]) -> Revisions:
    """An earlier group's products, less those that are named after frames other than `names`."""
    products = outcome.products if isinstance(outcome, Record) else {}
    return {name: revision for name, revision in products.items() if job.member_of(name) in (None, *names)}
