"""Reads YAML into nodes, within limits. It works on the parser's events, so no tag can construct an object."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from ...files.limits import MAX_RECIPE_BYTES, MAX_RECIPE_DEPTH, MAX_RECIPE_NODES
from ...files.text import read_text
from .nodes import Node, RecipeError

# `yes`, `no`, `on` and `off` stay text, which pydantic takes as truth values where it wants one.
WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
DECIMAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
ODD_INDENT = re.compile(r" *([\t\u00a0\u3000])\s*[^\s#]")
ODD_SEPARATOR = re.compile(r"[ -]*(?:-|\w+:)([\u00a0\u3000])")
MERGE_KEY = "<<"


def read_yaml(path: Path) -> Node:
    """The one document of a file."""
    lines = [line.rstrip() for line in read_text(path, MAX_RECIPE_BYTES).split("\n")]
    for number, line in enumerate(lines, 1):
        if odd := ODD_INDENT.match(line):
            kind = "a tab" if odd[1] == "\t" else f"a special space (U+{ord(odd[1]):04X})"
            raise RecipeError(f"{path}:{number}: is indented with {kind}; use plain spaces")
        if odd := ODD_SEPARATOR.match(line):
            raise RecipeError(f"{path}:{number}: holds a special space (U+{ord(odd[1]):04X}); use a plain one")
    return _Builder("\n".join(lines), f"{path}", path.absolute().parent, numbered=True).document()


def read_value(text: str, place: str) -> Node:
    """A value typed on the command line. Only lists, mappings and quoted text are parsed, so `#` and `:` are safe."""
    text = text.strip()
    if text.startswith(("[", "{", "'", '"')):
        return _Builder(text, place, Path.cwd(), numbered=False).document()
    return _unquoted(text, place, Path.cwd())


def _unquoted(text: str, place: str, folder: Path) -> Node:
    if text.lower() in WORDS:
        return Node(WORDS[text.lower()], place, folder, text)
    if DECIMAL.fullmatch(text):
        return Node(int(text) if INTEGER.fullmatch(text) else float(text), place, folder, text)
    return Node(text, place, folder)


class _Builder:
    def __init__(self, text: str, name: str, folder: Path, *, numbered: bool) -> None:
        self.text, self.name, self.folder, self.numbered = text, name, folder, numbered
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.anchors: dict[str, Node] = {}
        self.count = 0

    def document(self) -> Node:
        documents = []
        try:
            for event in self.events:
                if isinstance(event, events.DocumentStartEvent):
                    documents.append(self._node(next(self.events), 0))
        except MarkedYAMLError as error:
            raise RecipeError(self._syntax_problem(error)) from error
        except ReaderError as error:
            place = self._place(self.text.count("\n", 0, error.position))
            raise RecipeError(f"{place}: holds a control character; remove it") from error
        except (YAMLError, AssertionError, ValueError, OverflowError) as error:  # a bad %YAML version or escape
            raise RecipeError(f"{self.name}: is not valid YAML: {error}") from error
        filled = [node for node in documents if node.value is not None]
        if len(filled) > 1:
            raise RecipeError(f"{filled[1].place}: a second document starts here; remove the `---` above")
        return filled[0] if filled else Node(None, self._place(0))

    def _syntax_problem(self, error: MarkedYAMLError) -> str:
        place = self._place(error.problem_mark.line)
        if "'\\t'" in str(error.problem):
            return f"{place}: holds a tab; use spaces"
        opened = error.context_mark
        context = f" ({error.context} from line {opened.line + 1})" if opened and self.numbered else ""
        return f"{place}: is not valid YAML: {error.problem}{context}; check indentation, brackets and quotes"

    def _place(self, line: int) -> str:
        return f"{self.name}:{line + 1}" if self.numbered else self.name

    def _spend(self, place: str, depth: int) -> None:
        self.count += 1
        if depth > MAX_RECIPE_DEPTH:
            raise RecipeError(f"{place}: is nested deeper than the limit of {MAX_RECIPE_DEPTH}")
        if self.count > MAX_RECIPE_NODES:
            raise RecipeError(f"{place}: passes the limit of {MAX_RECIPE_NODES} values, aliases included")

    def _node(self, event: Any, depth: int) -> Node:
        place = self._place(event.start_mark.line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise RecipeError(f"{place}: *{event.anchor} names no anchor above; put a pattern in quotes")
            return self._copy(self.anchors[event.anchor], place, depth)
        self._spend(place, depth)
        if event.tag is not None:
            raise RecipeError(f"{place}: tags such as {event.tag} are not allowed; remove it or quote the value")
        if isinstance(event, events.ScalarEvent):
            node = Node(event.value, place, self.folder) if event.style else _unquoted(event.value, place, self.folder)
        elif isinstance(event, events.SequenceStartEvent):
            node = Node([self._node(item, depth + 1) for item in self._members()], place, self.folder)
        else:
            node = Node(self._mapping(depth + 1), place, self.folder)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), events.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Node]:
        mapping: dict[str, Node] = {}
        for event in self._members():
            key = self._node(event, depth)
            name = key.spelling or key.value
            if not isinstance(name, str):
                raise RecipeError(f"{key.place}: a key should be a name")
            if name in mapping:
                raise RecipeError(f"{key.place}: duplicate key {name!r}, first at {mapping[name].place}; keep one")
            mapping[name] = replace(self._node(next(self.events), depth), place=key.place)
        merged = mapping.pop(MERGE_KEY, Node({}, self.name))
        if not isinstance(merged.value, dict):
            raise RecipeError(f"{merged.place}: {MERGE_KEY} takes one mapping")
        return merged.value | mapping

    def _copy(self, node: Node, place: str, depth: int) -> Node:
        self._spend(place, depth)
        if isinstance(node.value, dict):
            return replace(node, value={key: self._copy(item, place, depth + 1) for key, item in node.value.items()})
        if isinstance(node.value, list):
            return replace(node, value=[self._copy(item, place, depth + 1) for item in node.value])
        return replace(node)
