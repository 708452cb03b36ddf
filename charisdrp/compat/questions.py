"""The questions of charis-dep's `buildcal`: the answers that old scripts pipe in, and the few still worth asking."""

import logging
import re
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from ..errors import InputError
from ..products.frame import Frame
from ..products.instrument import Mode

Answer = TypeVar("Answer")

YES_OR_NO = {"": True, "y": True, "yes": True, "n": False, "no": False}
MAX_PIPED_LINES = 12  # `yes` never stops
MAX_LINE_LENGTH = 1000
PATIENCE_SECONDS = 0.25  # for a pipe that a caller leaves open and never writes to
WAVELENGTH = re.compile(r"([1-9][0-9]{2,3}(?:\.[0-9]*)?) *(?:nm)?", re.IGNORECASE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Answers:
    """None leaves the matter to the header, or to the default."""

    mode: Mode | None = None
    wavelength_nm: float | None = None
    threads: int | None = None
    go_on: bool = True


def complete_answers(flat: Frame, given: Answers) -> Answers:
    """Add what a user at a terminal types, or what a script pipes in. What is `given` wins."""
    if sys.stdin is None or sys.stdin.closed:
        return given
    if sys.stdin.isatty():
        return _ask(flat, given)
    can_do_without = (given.mode or flat.mode) is not None
    if can_do_without and not _has_input():
        return given
    piped = _read_piped(flat)
    return Answers(
        given.mode or piped.mode,
        given.wavelength_nm or piped.wavelength_nm,
        given.threads or piped.threads,
        piped.go_on,
    )


def find_mode(flat: Frame, name: str) -> Mode | None:
    return next((mode for known, mode in flat.instrument.modes.items() if known.lower() == name.lower()), None)


def _ask(flat: Frame, given: Answers) -> Answers:
    mode = given.mode or flat.mode
    if mode is None:
        mode = _prompt(flat, f"Band? [{'/'.join(flat.instrument.modes)}]", lambda line: find_mode(flat, line))
        given = replace(given, mode=mode)
    if given.wavelength_nm or flat.laser_wavelengths_nm or len(mode.laser_wavelengths_nm) != 1:
        return given
    usual = f"{mode.laser_wavelengths_nm[0]:g}"
    wavelength_nm = _prompt(flat, f"Wavelength in nm? [{usual}]", lambda line: _wavelength_nm(line or usual))
    return replace(given, wavelength_nm=wavelength_nm)


def _prompt(flat: Frame, question: str, parse: Callable[[str], Answer | None]) -> Answer:
    while True:
        print(f"{question}: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline(MAX_LINE_LENGTH)):
            raise InputError(flat.path, f"its header does not say, and no answer came to: {question}")
        if (answer := parse(line.strip())) is not None:
            return answer


def _read_piped(flat: Frame) -> Answers:
    """The old order: perhaps band and wavelength; then oversampling, threads, and whether to go on."""
    lines, passed_over = _piped_lines(), []

    def answer(parse: Callable[[str], Answer | None], line: str | None) -> Answer | None:
        # charis-dep asked again after a line that it did not understand.
        while line is not None and (parsed := parse(line)) is None:
            passed_over.append(line)
            line = next(lines, None)
        return None if line is None else parsed

    line = next(lines, None)
    if mode := find_mode(flat, line or ""):
        line = next(lines, None)
    if wavelength_nm := _wavelength_nm(line or ""):
        line = next(lines, None)
    answer(_yes_or_no, line)  # the templates are always drawn at any sub-pixel shift
    threads = answer(_threads, next(lines, None))
    go_on = answer(_yes_or_no, next(lines, None))
    if passed_over:
        log.warning(
            "passed over piped lines that answer no question: %s", ", ".join(map(repr, dict.fromkeys(passed_over)))
        )
    return Answers(mode, wavelength_nm, threads or None, go_on is not False)


def _piped_lines() -> Iterator[str]:
    with suppress(OSError, UnicodeDecodeError):  # nohup leaves an input that cannot be read
        for _ in range(MAX_PIPED_LINES):
            if not (line := sys.stdin.readline(MAX_LINE_LENGTH)):
                return
            yield line.strip().lstrip("\ufeff")


def _has_input() -> bool:
    try:
        return bool(select.select([sys.stdin], [], [], PATIENCE_SECONDS)[0])
    except OSError:  # no file of the system, so reading cannot block
        return True


def _yes_or_no(line: str) -> bool | None:
    return YES_OR_NO.get(line.lower())


def _threads(line: str) -> int | None:
    """0 for the default."""
    return int(line or 0) if re.fullmatch("[0-9]{0,4}", line) else None


def _wavelength_nm(line: str) -> float | None:
    match = WAVELENGTH.fullmatch(line)
    return float(match[1]) if match else None
