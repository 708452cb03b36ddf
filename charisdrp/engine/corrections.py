"""The user's corrections of wrong headers, which leave the raw files as they are."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from astropy.io import fits
from pydantic import BaseModel, ConfigDict, PositiveFloat

from ..errors import InputError
from ..files.headers import make_header
from ..files.text import suggest
from ..products.frame import FITS_ENDING, Frame, FrameKind
from ..products.raw_file import read_primary_header
from .frames import recognise
from .nodes import Node, RecipeError, validate
from .recipe import OneOrMore
from .registry import Registry
from .yaml_reader import read_yaml

PATTERN_CHARACTERS = frozenset("*?[/")

log = logging.getLogger(__name__)


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    skip: bool = False
    frame: FrameKind | None = None
    mode: str | None = None
    wavelengths_nm: OneOrMore[PositiveFloat] | None = None
    header: dict[str, bool | int | float | str] = {}

    def then(self, later: Correction) -> Correction:
        changes = later.model_dump(exclude_unset=True)
        return self.model_copy(update=changes | {"header": self.header | later.header})

    def describe(self, path: Path, registry: Registry) -> Frame:
        """The corrected frame. Cards are replaced first, so the instrument sorts the file by the new values."""
        header = read_primary_header(path)
        if self.header:
            _replace_cards(header, self.header)
        frame = recognise(path, header, registry)
        if self.mode is not None:
            modes = {name.casefold(): mode for name, mode in frame.instrument.modes.items()}
            if self.mode.casefold() not in modes:
                hint = suggest(self.mode, frame.instrument.modes)
                raise InputError(path, f"is corrected to {self.mode!r}, no mode of {frame.instrument.name}; {hint}")
            frame = replace(frame, mode=modes[self.mode.casefold()])
        if self.wavelengths_nm:
            frame = replace(frame, kind="flat", laser_wavelengths_nm=tuple(self.wavelengths_nm))
        return replace(frame, kind=self.frame) if self.frame else frame


class Corrections:
    """A file of corrections by file name or pattern. Where several match, later ones win key by key."""

    def __init__(self, path: Path | None = None) -> None:
        root = read_yaml(path) if path else Node(None, "")
        if not isinstance(root.value, dict | None):
            raise RecipeError(f"{root.place}: should hold lines such as `CRSA00000012.fits: {{skip: true}}`")
        self._nodes: dict[str, Node] = root.value or {}
        self._rules = {key: _checked(key, node) for key, node in self._nodes.items()}
        self._order = {key: index for index, key in enumerate(self._rules)}
        # Plain names are looked up, so that a long list of them costs nothing for each frame.
        self._patterns = [key for key in self._rules if PATTERN_CHARACTERS.intersection(key)]

    def of(self, path: Path) -> str:
        """The correction of a file, as JSON that can be compared and sent; empty if there is none."""
        if not (keys := self._keys_of(path)):
            return ""
        correction = Correction()
        for key in sorted(keys, key=self._order.__getitem__):
            correction = correction.then(self._rules[key])
        return correction.model_dump_json(exclude_defaults=True)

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


def _replace_cards(header: fits.Header, values: dict[str, bool | int | float | str]) -> None:
    for card in make_header({keyword: (value, "Corrected") for keyword, value in values.items()}).cards:
        if card.keyword not in ("COMMENT", "HISTORY"):
            header.remove(card.keyword, ignore_missing=True, remove_all=True)
        header.append(card)
