"""Checks that each step of a recipe gets what it needs, and gives what is used, from their annotations alone."""

from collections.abc import Iterator, Sequence

from ...products.calibration import Calibration
from ...products.frame import Frame
from ...products.output import Output
from ...products.reads import Reads
from ...products.reference import Reference
from ..registry import Registry
from ..signature import any_is
from .nodes import RecipeError
from .recipe import Recipe, Step

SHARED = (Frame, Reference, Calibration)
"""The products that exist from the start and outlast gathering."""


def starting_kind(steps: Sequence[Step], registry: Registry) -> type | None:
    """`Reads` if any step takes them; else the first product that files can hold and that no earlier step gives."""
    if any(Reads in step.signature.needed_kinds for step in steps):
        return Reads
    readable = [entry.item.kind for entry in registry.products.values()]
    given: list[type] = []
    for step in steps:
        for slot in sorted(step.signature.needs.values(), key=lambda slot: slot.optional):
            if any_is(readable, slot.kind) and not any_is(given, slot.kind):
                return slot.kind
        given += step.signature.given_kinds
    return None


def check_flow(recipe: Recipe, registry: Registry) -> None:
    if problems := list(_unmet_needs(recipe, registry)):
        raise RecipeError(*problems)
    if not recipe.makes(Output):
        makers = " or ".join(givers(Output, registry)) or "a step that does"
        hint = "change `write`" if recipe.keys.write else f"add {makers}"
        raise RecipeError(f"{recipe.draft.steps.place}: no step gives anything to write; {hint}")
    if problems := list(_wasted_steps(recipe)):
        raise RecipeError(*problems)


def _unmet_needs(recipe: Recipe, registry: Registry) -> Iterator[str]:
    present: list[type] = [*SHARED, recipe.starts_from or Reads]
    lasting: list[type] = list(SHARED)
    gathered: list[type] = []
    for number, stage in enumerate(recipe.stages):
        if number:
            gathered, present = gathered + present, lasting
        for index in stage:
            step = recipe.steps[index]
            for slot in step.signature.needs.values():
                if slot.optional or any_is(gathered if slot.gathered else present, slot.kind):
                    continue
                known = givers(slot.kind, registry)
                later = [other.name for other in recipe.steps[index + 1 :] if other.name in known]
                first = recipe.steps[stage.start].name
                if any_is(gathered, slot.kind):
                    hint = f"move it before {first}, which gathers the files"
                elif later:
                    hint = f"move {later[0]} before {first if slot.gathered else 'it'}"
                elif known:
                    hint = f"add {' or '.join(known)} before {first if slot.gathered else 'it'}"
                else:
                    hint = "no known step gives one"
                yield f"{step.place}: {step.name} needs a {slot}, which no earlier step gives it; {hint}"
                present.append(slot.kind)  # one message for one gap
            if step.signature.fans_out:
                present = list(present)  # what each item gets from here on does not last
            present += step.signature.given_kinds


def _wasted_steps(recipe: Recipe) -> Iterator[str]:
    """Steps that come too late to matter, such as a mask after the extraction."""
    for index, step in enumerate(recipe.steps):
        given = step.signature.given_kinds
        users = [
            position
            for position, other in enumerate(recipe.steps)
            if any(any_is(given, kind) for kind in other.signature.needed_kinds)
        ]
        if given and not any(recipe.writes(step, kind) for kind in given) and max(users, default=0) <= index:
            earlier = [recipe.steps[position].name for position in users if position < index]
            hint = f"move it before {earlier[-1]}" if earlier else "remove it"
            hint += ", or name it in `write`" if recipe.keys.write and any_is(given, Output) else ""
            yield f"{step.place}: no later step uses the {given[0].__name__} that {step.name} gives; {hint}"


def givers(kind: type, registry: Registry) -> list[str]:
    """The steps that make a `kind` without needing one."""
    return [
        name
        for name, signature in registry.signatures.items()
        if any_is((slot.kind for slot in signature.gives if not slot.optional), kind)
        and not any_is((slot.kind for slot in signature.needs.values() if slot.kind not in SHARED), kind)
    ]
