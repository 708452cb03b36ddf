"""`buildcal`, the command of charis-dep."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..errors import CharisdrpError, InputError
from ..files.text import suggest
from .options import ReferenceOption, ThreadsOption
from .program import invoke_command, run_program, say


def command(
    flat_file: Annotated[str, typer.Argument(metavar="FLAT", help="The night's narrowband flat.")],
    dark_files: Annotated[
        list[str] | None, typer.Argument(metavar="DARK", help="Darks for the background, or patterns in quotes.")
    ] = None,
    mode: Annotated[str | None, typer.Option(metavar="NAME", help="The band. Default: the header's.")] = None,
    wavelength: Annotated[
        float | None, typer.Option(metavar="NM", min=1, help="Of the flat. Default: the header's.")
    ] = None,
    threads: ThreadsOption = None,
    oversample: Annotated[bool, typer.Option(help="Either way, a shift can be fitted later, at no cost now.")] = True,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, and read no piped answers.")] = False,
    reference: ReferenceOption = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Make a night's calibration with the recipe `calibrate`, replacing an earlier one."""
    from ..compat.files import write_calibration_folder
    from ..compat.questions import Answers, complete_answers, find_mode
    from ..engine.registry import Registry
    from ..engine.running.inputs import describe, expand_inputs

    registry = Registry.load(())
    flat, *darks = (describe(item, registry) for item in expand_inputs([flat_file, *(dark_files or ())]))
    if reduced := next((frame for frame in (flat, *darks) if frame.product), None):
        raise InputError(reduced.path, "is a reduced product, not a raw file")
    if flat.kind == "dark":
        raise InputError(flat.path, "is a dark by its header; the narrowband flat comes first")
    answers = Answers(None if mode is None else find_mode(flat, mode.strip()), wavelength, threads)
    if mode is not None and answers.mode is None:
        raise CharisdrpError(f"--mode {mode}: no such mode; {suggest(mode, flat.instrument.modes)}")
    if not yes:
        answers = complete_answers(flat, answers)
    if not answers.go_on:
        print("Nothing is built: the answer to going on was no.", file=sys.stderr)
        return
    if not (answers.mode or flat.mode):
        raise InputError(flat.path, f"its header names no mode; give --mode {'|'.join(flat.instrument.modes)}")

    frames = [replace(flat, kind="flat", mode=answers.mode or flat.mode), *darks]
    paths, _ = write_calibration_folder(
        frames, output, wavelengths_nm=answers.wavelength_nm, reference=reference, threads=answers.threads, cards={}
    )
    for path in paths:
        say(path)


def invoke(arguments: Sequence[object]) -> int:
    return invoke_command(command, arguments, "buildcal")


def main() -> None:
    run_program(lambda: invoke(sys.argv[1:]))
