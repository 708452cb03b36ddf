"""Reads the text of an `.ini` file. Unlike `configparser`, it keeps line numbers and takes indented keys as keys."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ..engine.loading.nodes import RecipeError
from ..files.limits import MAX_RECIPE_BYTES
from ..files.paths import absolute_path
from ..files.text import read_text

DEFAULT_SECTION = "default"
COMMENT = re.compile(r"(?:^|\s)[#;]")
SECTION = re.compile(r"\[([^\]]*)\]\s*(?:[#;].*)?")
ASSIGNMENT = re.compile(r"([^:=]+)[:=](.*)")
QUOTED = re.compile(r"""(?:"([^"]*)"|'([^']*)')\s*(?:[#;].*)?""")
REFERENCE = re.compile(r"%%|%\(([^()]*)\)s")
MAX_VALUE_LENGTH = 4096
MAX_REFERENCES = 20


@dataclass(frozen=True)
class Entry:
    section: str
    key: str
    """As typed."""
    value: str
    place: str
    is_variable: bool = False
    """Whether another value names it as `%(key)s`."""


def read_ini(path: Path) -> list[Entry]:
    """The entries in the order of the file, with `%(key)s` and `%%` replaced as `configparser` does."""
    entries = _parse(read_text(path, MAX_RECIPE_BYTES), path)
    variables: set[Entry] = set()
    values = [_expand(entry, entries, variables) for entry in entries.values()]
    return [
        Entry(entry.section, entry.key, value, entry.place, entry in variables)
        for entry, value in zip(entries.values(), values, strict=True)
    ]


def _parse(text: str, path: Path) -> dict[tuple[str, str], Entry]:
    entries: dict[tuple[str, str], Entry] = {}
    section, problems = None, []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        place = f"{path}:{number}"
        if not line or COMMENT.match(line):
            continue
        if heading := SECTION.fullmatch(line):
            section = heading[1].strip()
        elif not (assignment := ASSIGNMENT.fullmatch(line)):
            problems.append(f"{place}: should be `[Section]`, `key : value` or a comment that starts with #")
        elif section is None:
            raise RecipeError(f"{place}: stands before the first [Section], so this is no .ini file")
        else:
            entry = Entry(section, assignment[1].strip(), _bare(assignment[2]), place)
            first = entries.setdefault((section.lower(), entry.key.lower()), entry)
            if first is not entry:
                problems.append(f"{place}: duplicate key {entry.key!r}, first at {first.place}; keep one")
    if problems:
        raise RecipeError(*problems)
    return entries


def _bare(value: str) -> str:
    """Without quotes or a comment. charis-dep knew no comment there, so a path such as `run #2` stays whole."""
    value = value.strip()
    if quoted := QUOTED.fullmatch(value):
        return quoted[1] or quoted[2] or ""
    uncommented = COMMENT.split(value, maxsplit=1)[0].strip()
    return value if uncommented != value and os.path.lexists(absolute_path(value)) else uncommented


def _expand(entry: Entry, entries: dict[tuple[str, str], Entry], variables: set[Entry]) -> str:
    value, position, references = entry.value, 0, 0
    while references <= MAX_REFERENCES and len(value) <= MAX_VALUE_LENGTH:
        if not (match := REFERENCE.search(value, position)):
            return value
        if match[1] is None:
            replacement, position = "%", match.start() + 1
        else:
            name = match[1].lower()
            variable = entries.get((entry.section.lower(), name)) or entries.get((DEFAULT_SECTION, name))
            if variable is None:
                raise RecipeError(f"{entry.place}: {entry.key}: {match[0]} names no key of its section or of [DEFAULT]")
            variables.add(variable)
            replacement, position, references = variable.value, match.start(), references + 1
        value = value[: match.start()] + replacement + value[match.end() :]
    raise RecipeError(
        f"{entry.place}: {entry.key} passes the limit of {MAX_VALUE_LENGTH} characters or of {MAX_REFERENCES} %(key)s"
    )
