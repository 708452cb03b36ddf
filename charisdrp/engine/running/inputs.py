"""From what the user names as input to described frames, and to what their files hold."""

import gc
import glob
import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from ...errors import CharisdrpError, InputError
from ...files.cards import card_text
from ...files.hdus import read_primary_header
from ...files.light_header import LightHeader
from ...files.paths import home_expanded
from ...products.faults import fault
from ...products.frame import FITS_ENDING, Frame
from ...products.header_field import call_with_header, light_replace
from ...products.product_type import ProductType
from ...products.reads import Reads
from ...products.recognition import (
    UNKNOWN_INSTRUMENT,
    instrument_name,
    is_product,
    name_ending,
    read_origin,
    stored_frame_type,
)
from ..blame import blaming, naming
from ..registry import Registry
from .corrections import Correction, Corrections
from .lazy_sequence import LazySequence
from .provenance import as_recorded, parse_record, recorded_steps, stored_record
from .step_results import history_of, marked
from .suitability import require_mode

Input: TypeAlias = str | os.PathLike[str] | Frame

log = logging.getLogger(__name__)


def expand_inputs(inputs: Iterable[Input]) -> list[Path | Frame]:
    """Each file once, with `~` and patterns expanded. A pattern without a match stays, to be reported as missing."""
    unique: dict[tuple[str, str], Path | Frame] = {}
    for given in inputs:
        for item in [given] if isinstance(given, Frame) else _matches(given):
            # A link under another name has products of its own.
            unique.setdefault((os.path.realpath(path_of(item)), path_of(item).name), item)
    return list(unique.values())


def path_of(item: Path | Frame) -> Path:
    return item.path if isinstance(item, Frame) else item


def _matches(given: str | os.PathLike[str]) -> list[Path]:
    path = home_expanded(given)
    # What exists is meant literally, even with brackets in its name.
    base = next((part for part in (path, *path.parents) if os.path.lexists(part)), path)
    if base == path:
        return [path]
    names = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in sorted(names)] or [path]


def describe(item: Input, registry: Registry, correction: Correction | None = None) -> Frame:
    """A raw file or a product as its instrument sees it, from headers alone."""
    if isinstance(item, Frame):
        if correction:
            raise InputError(item.path, "is given as a Frame, which takes no correction; give that to `describe`")
        return item
    path = Path(item)
    header, stored = _identify(path, registry)
    if stored:
        frame = _describe_product(path, header, stored, registry, correction)
    elif is_product(header):
        cause = "a calibration, a side file, or a ramp that was saved without its raw header"
        raise InputError(path, f"is a reduced product that no recipe can start from: {cause}")
    else:
        if correction:
            correction.mend_header(header)
        if (known := _recognise(path, header, registry)) is None:
            names = ", ".join(registry.instruments) or "none"
            raise InputError(
                path, f"is from no known instrument (it names {instrument_name(header)!r}; known: {names})"
            )
        frame = known
    return correction.applied(frame) if correction else frame


def names_of(item: Input, registry: Registry) -> list[Path]:
    """What corrections may call a file: its own path and, for a product, that of a raw file beside it."""
    path = item.path if isinstance(item, Frame) else Path(item)
    with suppress(CharisdrpError):  # a damaged file may be one to skip
        header, stored = _identify(path, registry)
        if stored:
            name = FITS_ENDING.sub("", path.name).removesuffix(name_ending(header, stored))
            return [path, path.with_name(f"{name}.fits")]
    return [path]


def correction_of(path: Path, corrections: Corrections, registry: Registry) -> Correction | None:
    return corrections.find(*names_of(path, registry)) if corrections else None


def load(frame: Frame, registry: Registry) -> object:
    """What the file holds: its `Reads`, or a product. Corrected cards are among its cards."""
    if frame.product is None:
        with blaming(f"the instrument {frame.instrument.name}"):
            reads = frame.instrument.read(frame)
        return _with_corrected_cards(reads, frame) if frame.corrected_cards else reads
    entry = registry.products[frame.product.__name__]
    reader = f"the reader of {frame.product.__name__} ({entry.origin})"
    with naming(frame), blaming(reader):
        product = entry.item.read(frame)
        gc.collect(1)  # astropy leaves each file's headers in cycles, and a command seldom collects by itself
        if not isinstance(product, frame.product):
            raise CharisdrpError(f"{reader} returned {type(product).__name__}")
        if cause := fault(product):
            raise InputError(frame.path, f"holds a {frame.product.__name__} {cause}")
        if frame.corrected_cards and hasattr(product, "cards"):
            product = light_replace(product, cards={**product.cards, **frame.corrected_cards})
        history = history_of(product) or recorded_steps(stored_record(frame.path))
        return marked(product, frame, history)


def settle_modes(frames: Sequence[Frame], *, required: bool) -> tuple[LazySequence[Frame], Frame]:
    """The frames of one run, and the one that sets the mode: a flat if there is one.

    If a mode is `required`, the frames whose header names none get that one.
    """
    lead = min(frames, key=lambda frame: ("flat", "science", "dark").index(frame.kind))
    if required:
        require_mode(lead)
    settled = LazySequence[Frame]()
    for frame in frames:
        if frame.instrument.name != lead.instrument.name:
            raise InputError(
                frame.path, f"is from {frame.instrument.name}, but {lead.path} is from {lead.instrument.name}"
            )
        settled.add(light_replace(frame, mode=lead.mode) if required and not frame.mode else frame)
    return settled, lead


def _identify(path: Path, registry: Registry) -> tuple[LightHeader, ProductType | None]:
    """The primary header, and the type of product. Plugins are asked first, as theirs may be a kind of cube."""
    failure = None
    try:
        header = read_primary_header(path)
    except InputError as error:
        if not os.path.exists(path):  # noqa: PTH110
            raise
        header, failure = LightHeader(), error
    for name, entry in reversed(registry.products.items()):
        with blaming(f"{path}: the reader of {name} ({entry.origin})"):
            if _is_of_type(path, header, entry.item):
                return header, entry.item
    if failure:
        raise failure
    return header, None


def _is_of_type(path: Path, header: LightHeader, stored: ProductType) -> bool:
    if stored.keyword and stored.keyword not in header:
        return False
    return stored.recognises is None or call_with_header(stored.recognises, path, header)


def _describe_product(
    path: Path, header: LightHeader, stored: ProductType, registry: Registry, correction: Correction | None
) -> Frame:
    raw_text, provenance = read_origin(path) if header else ("", "")
    raw_header = LightHeader(raw_text) if raw_text else deepcopy(header)
    if correction:
        correction.mend_header(raw_header)
    frame = _recognise(path, raw_header, registry) or UNKNOWN_INSTRUMENT.describe(path, raw_header)
    frame = as_recorded(frame, parse_record(provenance))
    frame_type = stored_frame_type(header) or frame.frame_type
    return light_replace(frame, product=stored.kind, name_ending=name_ending(header, stored), frame_type=frame_type)


def _recognise(path: Path, header: LightHeader, registry: Registry) -> Frame | None:
    """The frame with this raw header, from the first instrument that knows it."""
    failure = None
    for name, entry in registry.instruments.items():
        try:
            with blaming(f"the instrument {name} ({entry.origin})"):
                if call_with_header(entry.item.recognises, header):
                    frame = call_with_header(entry.item.describe, path, header)
                    claimed = [mode for mode in entry.item.modes.values() if call_with_header(mode.recognises, header)]
                    return light_replace(frame, mode=claimed[-1]) if claimed else frame
        except CharisdrpError as error:
            failure = failure or error  # a later instrument may still know the file
    if failure is None:
        return None
    raise failure if isinstance(failure, InputError) else InputError(path, str(failure))


def _with_corrected_cards(reads: Reads, frame: Frame) -> Reads:
    """A card that the instrument works out from the corrected header, as it does a time, keeps that value."""
    cards = dict(reads.cards)
    for keyword, card in frame.corrected_cards.items():
        if not card_text(cards, keyword):
            cards[keyword] = card
        elif (derived := cards[keyword][0]) != card[0]:
            message = "%s: %s is corrected to %r in the raw header, but products get the %r that %s works out"
            log.warning(message, frame.path, keyword, card[0], derived, frame.instrument.name)
    return replace(reads, cards=cards)
