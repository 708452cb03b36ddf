"""What a step needs and gives, read from the annotations of its `run`."""

import inspect
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from .primitive import Primitive


@dataclass(frozen=True)
class Slot:
    """An argument, or a member of the result."""

    kind: type
    optional: bool = False
    gathered: bool = False

    def __str__(self) -> str:
        name = f"Sequence[{self.kind.__name__}]" if self.gathered else self.kind.__name__
        return f"{name} | None" if self.optional else name


@dataclass(frozen=True)
class Signature:
    needs: dict[str, Slot]
    """By argument."""
    gives: tuple[Slot, ...]
    gives_tuple: bool
    fans_out: bool

    @property
    def gathers(self) -> bool:
        return any(slot.gathered for slot in self.needs.values())

    @property
    def needed_kinds(self) -> list[type]:
        return [slot.kind for slot in self.needs.values()]

    @property
    def given_kinds(self) -> list[type]:
        return [slot.kind for slot in self.gives]

    def __str__(self) -> str:
        gives = ", ".join(map(str, self.gives)) or "None"
        return f"{', '.join(map(str, self.needs.values()))} -> {f'Iterator[{gives}]' if self.fans_out else gives}"


def read_signature(primitive: type[Primitive]) -> Signature:
    """Raises `TypeError` where `run` breaks the contract of `Primitive`."""
    run = getattr(primitive, "run", None)
    if not callable(run):
        raise TypeError("it has no method `run`")
    try:
        hints = get_type_hints(run)
    except (NameError, AttributeError, SyntaxError) as error:
        raise TypeError(f"the annotations of `run` must be importable at run time: {error}") from error
    arguments = list(inspect.signature(run).parameters)[1:]
    if missing := [name for name in (*arguments, "return") if name not in hints]:
        raise TypeError(f"`run` lacks an annotation for {missing[0]!r}")
    result = hints["return"]
    if fans_out := get_origin(result) in (Iterator, Generator):
        result = get_args(result)[0]
    gives_tuple = get_origin(result) is tuple
    members = get_args(result) if gives_tuple else () if result is NoneType else (result,)
    gives = tuple(map(_slot, members))
    if any(slot.gathered for slot in gives):
        raise TypeError("`run` cannot give a Sequence; give an Iterator or a class that holds the items")
    return Signature({name: _slot(hints[name]) for name in arguments}, gives, gives_tuple, fans_out)


def any_is(kinds: Iterable[type], wanted: type) -> bool:
    return any(issubclass(kind, wanted) for kind in kinds)


def _slot(annotation: Any) -> Slot:
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kind, *others = [member for member in members if member is not NoneType] or [None]
    if gathered := get_origin(kind) is Sequence:
        kind = get_args(kind)[0]
    if others or kind is Any or not isinstance(kind, type):
        raise TypeError(f"`run` is annotated with {annotation}, which is not a class of products")
    return Slot(kind, NoneType in members, gathered)
