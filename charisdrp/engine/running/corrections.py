"""The user's corrections of wrong headers, which leave the raw files as they are."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict, PositiveFloat

from ...errors import InputError
from ...files.cards import Cards
from ...files.headers import make_header
from ...files.light_header import LightHeader
from ...files.paths import home_expanded
from ...files.text import suggest
from ...products.frame import FITS_ENDING, Frame, FrameKind, FrameType
from ...products.header_field import light_replace
from ..loading.keys import OneOrMore
from ..loading.nodes import Node, RecipeError, validate
from ..loading.yaml_reader import read_yaml

CorrectionsSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A YAML file, or what such a file would hold."""
PATTERN_CHARACTERS = frozenset("*?[/")

log = logging.getLogger(__name__)


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    skip: bool = False
    frame: FrameKind | None = None
    frame_type: FrameType | None = None
    mode: str | None = None
    wavelengths_nm: OneOrMore[PositiveFloat] | None = None
    header: dict[str, bool | int | float | str] = {}

    def then(self, later: Correction) -> Correction:
        changes = later.model_dump(exclude_unset=True)
        return self.model_copy(update=changes | {"header": self.header | later.header})

    @property
    def cards(self) -> Cards:
        return {keyword.strip().upper(): (value, "Corrected") for keyword, value in self.header.items()}

    def mend_header(self, header: LightHeader) -> None:
        """Comes first, so that the instrument sorts the file by the new values."""
        for card in make_header(self.cards).cards if self.header else ():
            if card.keyword not in ("COMMENT", "HISTORY"):
                header.full().remove(card.keyword, ignore_missing=True, remove_all=True)
            header.full().append(card)

    def applied(self, frame: Frame) -> Frame:
        if self.mode is not None:
            modes = {name.casefold(): mode for name, mode in frame.instrument.modes.items()}
            if self.mode.casefold() not in modes:
                hint = suggest(self.mode, frame.instrument.modes)
                cause = f"is corrected to {self.mode!r}, no mode of {frame.instrument.name}; {hint}"
                raise InputError(frame.path, cause)
            frame = light_replace(frame, mode=modes[self.mode.casefold()])
        if self.frame_type:
            frame = light_replace(frame, kind="science", frame_type=self.frame_type)
        if self.wavelengths_nm:
            frame = light_replace(frame, kind="flat", laser_wavelengths_nm=tuple(self.wavelengths_nm))
        return light_replace(frame, kind=self.frame or frame.kind, corrected_cards=self.cards)


class Corrections:
    """Corrections by file name or pattern. Where several match, later ones win key by key."""

    def __init__(self, source: CorrectionsSource | None = None) -> None:
        if isinstance(source, str | os.PathLike):
            root = read_yaml(home_expanded(source))
        else:
            root = Node.of(source, "corrections")
        if not isinstance(root.value, dict | None):
            raise RecipeError(f"{root.place}: should hold lines such as `CRSA00000012.fits: {{skip: true}}`")
        self._nodes: dict[str, Node] = root.value or {}
        self._rules = {key: _checked(key, node) for key, node in self._nodes.items()}
        self._order = {key: index for index, key in enumerate(self._rules)}
        # Plain names are looked up, so that a long list of them costs nothing for each frame.
        self._patterns = [key for key in self._rules if PATTERN_CHARACTERS.intersection(key)]

    def __bool__(self) -> bool:
        return bool(self._rules)

    def find(self, *paths: Path) -> Correction | None:
        """The correction of a file that goes by any of these names."""
        keys = sorted({key for path in paths for key in self._keys_of(path)}, key=self._order.__getitem__)
        return reduce(Correction.then, (self._rules[key] for key in keys)) if keys else None

    def of(self, path: Path) -> str:
        """The correction of a file, as JSON that can be compared and sent; empty if there is none."""
        correction = self.find(path)
        return correction.model_dump_json(exclude_defaults=True) if correction else ""

    def warn_of_unused(self, paths: Iterable[Path]) -> None:
        used = {key for path in paths for key in self._keys_of(path)}
        for key, node in self._nodes.items():
            if key not in used:
                log.warning("%s: no file matches %r", node.place, key)

    def _keys_of(self, path: Path) -> set[str]:
        names = {path.name, FITS_ENDING.sub("", path.name)} & self._rules.keys()
        return names | {key for key in self._patterns if path.absolute().match(key)}


def _checked(key: str, node: Node) -> Correction:
    if not Path(key).parts:
        raise RecipeError(f"{node.place}: {key!r} is not the name of a file")
    correction = validate(Correction, node, key)
    assert correction is not None
    return correction
