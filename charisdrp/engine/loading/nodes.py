"""Values that remember where they were written, and their check against a pydantic model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ...errors import CharisdrpError
from ...files.limits import MAX_RECIPE_DEPTH
from ...files.paths import absolute_path
from ...files.text import suggest

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Model = TypeVar("Model", bound=BaseModel)
MAX_PROBLEMS_SHOWN = 10
MAX_VALUE_SHOWN = 60


class RecipeError(CharisdrpError):
    """Faults in a recipe or a like file, one to a line, each starting with its place."""

    def __str__(self) -> str:
        hidden = len(self.args) - MAX_PROBLEMS_SHOWN
        return "\n".join([*self.args[:MAX_PROBLEMS_SHOWN], *([f"and {hidden} more"] if hidden > 0 else [])])


@dataclass(eq=False)
class Node:
    """A scalar, a list of nodes, or a dict of nodes by name."""

    value: Any
    place: str
    """For messages, such as `night.yaml:7`."""
    folder: Path = Path()
    """What a path in this value is relative to."""
    spelling: str | None = None
    """How a number, a truth value or a null was typed."""

    @classmethod
    def of(cls, value: Any, place: str, depth: int = 0) -> Node:
        """The tree of a Python value."""
        if depth > MAX_RECIPE_DEPTH:
            raise RecipeError(f"{place}: is nested deeper than the limit of {MAX_RECIPE_DEPTH}")
        if isinstance(value, Mapping):
            return cls({str(key): cls.of(item, place, depth + 1) for key, item in value.items()}, place)
        if isinstance(value, list | tuple):
            return cls([cls.of(item, place, depth + 1) for item in value], place)
        return cls(value, place)

    def plain(self, respelt: Mapping[Node, str]) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain(respelt) for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain(respelt) for node in self.value]
        return respelt.get(self, self.value)

    def find(self, location: Sequence[str | int]) -> Node:
        """The deepest node along a location of pydantic's, which may also name members of unions."""
        node = self
        for part in location:
            if isinstance(node.value, dict):
                node = node.value.get(part, node)
            elif isinstance(node.value, list) and isinstance(part, int) and part < len(node.value):
                node = node.value[part]
        return node


def validate(model: type[Model], node: Node, subject: str = "", *, complete: bool = True) -> Model | None:
    """`node` as a `model`, with its paths made absolute; `subject` starts the names of keys in messages.

    Unless `complete`, required keys may be missing, and the result is then None.
    """
    respelt: dict[Node, str] = {}
    attempts: list[list[ErrorDetails]] = []
    # A word such as `2024` or `None` is text where the model takes no number or null.
    for respell in (str, str.lower, None):
        try:
            return _settle(model.model_validate(node.plain(respelt)), node, subject)
        except ValidationError as error:
            attempts.append(error.errors(include_url=False))
        culprits = [node.find(detail["loc"]) for detail in attempts[-1]]
        if respell:
            respelt |= {culprit: respell(culprit.spelling) for culprit in culprits if culprit.spelling}
    remaining = {detail["loc"] for detail in attempts[-1] if complete or detail["type"] != "missing"}
    if not remaining:
        return None
    details = [detail for detail in attempts[0] if detail["loc"] in remaining] or attempts[-1]
    raise RecipeError(*_problems(details, model, node, subject))


def _settle(value: Any, node: Node, name: str) -> Any:
    """`value` with absolute paths. Refuses a truth value that pydantic took for a number."""
    if isinstance(value, Path):
        if "\0" in str(value):
            raise RecipeError(f"{node.place}: {name} holds a character that no path can")
        return absolute_path(value, node.folder)
    if isinstance(node.value, bool) and type(value) in (int, float):
        raise RecipeError(f"{node.place}: {name} should be a number, not {node.spelling or node.value}")
    if isinstance(value, BaseModel) and isinstance(node.value, dict):
        given = value.model_fields_set & node.value.keys()
        settled = {key: _settle(getattr(value, key), node.value[key], _join(name, key)) for key in given}
        return value.model_copy(update=settled)
    if type(value) in (list, tuple):
        return type(value)(_settle(item, node.find([index]), name) for index, item in enumerate(value))
    if type(value) is dict:
        return {key: _settle(item, node.find([key]), name) for key, item in value.items()}
    return value


def _problems(details: list[ErrorDetails], model: type[BaseModel], root: Node, subject: str) -> list[str]:
    problems = []
    wishes: dict[tuple[Node, str], list[str]] = {}  # a union fails once for each member
    for detail in details:
        location, node = detail["loc"], root.find(detail["loc"])
        keys = [
            str(part)
            for end, part in enumerate(location)
            if root.find(location[: end + 1]) is not root.find(location[:end])
        ]
        name = _join(subject, *keys)
        if detail["type"] == "extra_forbidden":
            owner = _join(subject, *keys[:-1])
            hint = suggest(keys[-1], _keys_at(model, location[:-1]))
            problems.append(f"{node.place}: unknown key {keys[-1]!r}{f' in {owner}' if owner else ''}; {hint}")
        elif detail["type"] == "missing":
            problems.append(f"{node.place}: {_join(name, str(location[-1]))} is required; add it")
        else:
            wish = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
            wish = "should be keys with values" if detail["type"] in ("model_type", "dict_type") else wish
            wishes.setdefault((node, name), []).append(wish.replace("valid tuple", "list such as [1, 2]"))
    for (node, name), alternatives in wishes.items():
        given = "" if isinstance(node.value, dict) else f" (got {_shown(node)})"
        problems.append(
            f"{node.place}: {name + ': ' if name else ''}{', or '.join(dict.fromkeys(alternatives))}{given}"
        )
    return problems


def _shown(node: Node) -> str:
    text = node.spelling or ("nothing" if node.value is None else repr(node.plain({})))
    return text if len(text) <= MAX_VALUE_SHOWN else f"{text[:MAX_VALUE_SHOWN]}..."


def _keys_at(annotation: Any, location: Sequence[str | int]) -> list[str]:
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [key for member in get_args(annotation) for key in _keys_at(member, location)]
    for index, part in enumerate(location):
        if part in annotation.model_fields:
            return _keys_at(annotation.model_fields[str(part)].annotation, location[index + 1 :])
    return list(annotation.model_fields)


def _join(*names: str) -> str:
    return ".".join(filter(None, names))
