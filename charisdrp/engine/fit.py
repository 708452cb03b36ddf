"""Checks that the steps of a recipe fit together, from their annotations alone."""

from collections.abc import Iterable, Iterator

from ..products.calibration import Calibration
from ..products.frame import Frame
from ..products.output import Output
from ..products.reads import Reads
from ..products.reference import Reference
from .nodes import RecipeError
from .recipe import Recipe
from .registry import Registry

SHARED = (Frame, Reference, Calibration)
"""The products that exist from the start and outlast gathering."""


def check_fit(recipe: Recipe, registry: Registry, place: str) -> None:
    """`place` is that of the list of steps."""
    if problems := list(_unmet_needs(recipe, registry)):
        raise RecipeError(*problems)
    if not any(is_written(slot.kind, recipe) for step in recipe.steps for slot in step.signature.gives):
        givers = " or ".join(_givers(Output, registry)) or "a step that does"
        raise RecipeError(f"{place}: no step gives anything to write; add {givers}")
    if problems := list(_wasted_steps(recipe)):
        raise RecipeError(*problems)


def is_written(kind: type, recipe: Recipe) -> bool:
    """Whether a product goes to the output folder. A given calibration, adjusted for one exposure, does not."""
    taken = recipe.takes(Calibration)
    adjusted = issubclass(kind, Calibration) and taken is not None and not taken.optional and not recipe.gathers
    return issubclass(kind, Output) and not adjusted


def _unmet_needs(recipe: Recipe, registry: Registry) -> Iterator[str]:
    present: list[type] = [*SHARED, Reads]
    gathered: list[type] = []
    for index, step in enumerate(recipe.steps):
        if index == recipe.gather_index:
            gathered, present = present, list(SHARED)
        for slot in step.signature.needs.values():
            if slot.optional or _any_is(gathered if slot.gathered else present, slot.kind):
                continue
            givers = _givers(slot.kind, registry)
            later = [other.name for other in recipe.steps[index + 1 :] if other.name in givers]
            first = recipe.steps[recipe.gather_index].name if recipe.gathers else step.name
            if _any_is(gathered, slot.kind):
                hint = f"move it before {first}, which gathers the files"
            elif later:
                hint = f"move {later[0]} before {first if slot.gathered else 'it'}"
            elif givers:
                hint = f"add {' or '.join(givers)} before {first if slot.gathered else 'it'}"
            else:
                hint = "no known step gives one"
            yield f"{step.place}: {step.name} needs a {slot}, which no earlier step gives it; {hint}"
            present.append(slot.kind)  # one message for one gap
        present += [slot.kind for slot in step.signature.gives]


def _wasted_steps(recipe: Recipe) -> Iterator[str]:
    """Steps that come too late to matter, such as a mask after the extraction."""
    for index, step in enumerate(recipe.steps):
        given = [slot.kind for slot in step.signature.gives]
        users = [
            position
            for position, other in enumerate(recipe.steps)
            if any(_any_is(given, slot.kind) for slot in other.signature.needs.values())
        ]
        if given and not any(is_written(kind, recipe) for kind in given) and max(users, default=0) <= index:
            earlier = [recipe.steps[position].name for position in users if position < index]
            hint = f"move it before {earlier[-1]}" if earlier else "remove it"
            yield f"{step.place}: no later step uses the {given[0].__name__} that {step.name} gives; {hint}"


def _any_is(kinds: Iterable[type], wanted: type) -> bool:
    return any(issubclass(kind, wanted) for kind in kinds)


def _givers(kind: type, registry: Registry) -> list[str]:
    """The steps that make a `kind` without needing one."""
    return [
        name
        for name, signature in registry.signatures.items()
        if _any_is((slot.kind for slot in signature.gives if not slot.optional), kind)
        and not _any_is((slot.kind for slot in signature.needs.values() if slot.kind not in SHARED), kind)
    ]
