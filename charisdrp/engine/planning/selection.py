"""Chooses for a frame the most specific recipe whose `select` matches."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...errors import CharisdrpError, InputError
from ...files.headers import header_value
from ...products.frame import Frame
from ...products.header_field import held_header
from ..loading.draft import Draft
from ..loading.keys import Select
from ..loading.loader import read_draft
from ..registry import BUILT_IN, USER, Registry

TRUTH_WORDS = {True: ("true", "t", "yes"), False: ("false", "f", "no")}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    draft: Draft
    reason: str

    @property
    def name(self) -> str:
        return self.draft.name


@dataclass(frozen=True)
class Candidate:
    path: Path
    draft: Draft
    select: Select


class Selector:
    """Chooses among the registered recipes, the user's among them. It reads each once."""

    def __init__(self, registry: Registry) -> None:
        self.candidates: list[Candidate] = []
        self.groups: list[Candidate] = []
        for name, entry in registry.recipes.items():
            try:
                draft = read_draft(name, registry)
            except CharisdrpError as error:
                if entry.origin == USER:  # it may be the one that was meant to win
                    raise
                log.warning("plugin %s: %s", entry.origin, error)
                continue
            if select := draft.keys.select:
                (self.groups if draft.keys.group else self.candidates).append(Candidate(entry.item, draft, select))

    def selects(self, frame: Frame) -> bool:
        return any(matches(candidate.select, frame) for candidate in self.candidates)

    def choose(self, frame: Frame) -> Choice:
        """Raises `InputError` if no recipe matches, or if the best two are as specific as each other."""
        if frame.product:
            raise InputError(frame.path, "is a reduced product, and recipes are chosen for raw files only; name one")
        matching = [candidate for candidate in self.candidates if matches(candidate.select, frame)]
        if not matching:
            mode = f"the mode {frame.mode.name}" if frame.mode else "an unknown mode"
            raise InputError(frame.path, f"no recipe selects a {frame.kind} frame of {frame.instrument.name} in {mode}")
        best, *others = sorted(matching, key=lambda candidate: _rank(candidate, frame), reverse=True)
        if others and _rank(others[0], frame) == _rank(best, frame):
            raise InputError(
                frame.path, f"the recipes {best.path} and {others[0].path} select it equally; narrow one `select`"
            )
        reason = f"selects {', '.join(_criteria(best.select, frame)) or 'every frame'}"
        if others:
            outranks = others[0].draft.origin == BUILT_IN != best.draft.origin
            reason += (
                f"; {'takes precedence over the built-in' if outranks else 'more specific than'} {others[0].draft.name}"
            )
        return Choice(best.draft, reason)


def matches(select: Select, frame: Frame) -> bool:
    names = (frame.instrument.name, *frame.instrument.aliases)
    return (
        (select.instrument is None or any(_same(name, select.instrument) for name in names))
        and (select.frame is None or frame.kind in select.frame)
        and (select.frame_type is None or (frame.kind == "science" and frame.frame_type in select.frame_type))
        and (select.modes is None or any(frame.mode and _same(frame.mode.name, mode) for mode in select.modes))
        and all(_has_card(frame, *card) for card in select.header.items())
        and not any(_has_card(frame, *card) for card in select.unless.items())
    )


def group_key(by: Iterable[str], frame: Frame) -> tuple[str, ...]:
    """The instrument's name, then the frame's value of each trait in `by`; empty where it has none."""
    traits = {
        "target": frame.target,
        "mode": frame.mode and frame.mode.name,
        "frame_type": frame.frame_type,
        "exposure": frame.exposure_seconds,
    }
    values = (traits[name] if name in traits else header_value(held_header(frame), name) for name in by)
    return frame.instrument.name, *("" if value is None else str(value) for value in values)


def _has_card(frame: Frame, keyword: str, wanted: object) -> bool:
    values = wanted if isinstance(wanted, list) else [wanted]
    header = held_header(frame)
    return keyword in header and any(_same(header[keyword], value) for value in values)


def _same(found: object, wanted: object) -> bool:
    text = str(wanted).strip().casefold()
    if isinstance(found, bool):
        return text in TRUTH_WORDS[found]
    return found == wanted or str(found).strip().casefold() == text


def _criteria(select: Select, frame: Frame) -> list[str]:
    named = {
        "instrument": select.instrument,
        "frame": select.frame and frame.kind,
        "frame type": select.frame_type and frame.frame_type,
        "mode": select.modes and frame.mode and frame.mode.name,
    }
    return [
        *(f"{key} {value}" for key, value in named.items() if value),
        *(f"{key} = {value!r}" for key, value in select.header.items()),
        *(f"{key} other than {value!r}" for key, value in select.unless.items()),
    ]


def _rank(candidate: Candidate, frame: Frame) -> tuple[int, ...]:
    select = candidate.select
    return (
        candidate.draft.origin != BUILT_IN,
        len(_criteria(select, frame)),
        _same(frame.instrument.name, select.instrument),
        -len(select.modes or frame.instrument.modes),
        candidate.draft.origin == USER,
    )
