"""`extractcube`, the command of charis-dep."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import ReferenceOption
from .program import invoke_command, run_program
from .run import run_batch

log = logging.getLogger(__name__)


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Raw files, or patterns in quotes.")],
    config: Annotated[Path, typer.Argument(metavar="CONFIG.ini", help="Settings as charis-dep reads them.")],
    reference: ReferenceOption = None,
    calibration: Annotated[Path | None, typer.Option(metavar="DIR", help="Use in place of calibdir.")] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Extract a cube from each file, replacing earlier ones. `charisdrp convert` shows the recipe that is run."""
    from ..compat.files import instrument_of, raw_files
    from ..compat.settings import read_settings
    from ..compat.translation import remarks, to_recipe
    from ..engine.loading.loader import load_recipe
    from ..engine.planning.batch import Batch
    from ..engine.planning.batch_context import BatchOptions
    from ..engine.registry import Registry

    settings, registry = read_settings(config), Registry.load(())
    if not (calibration or settings.calibdir):
        raise InputError(config, "names no calibdir in [Calib]; give the folder in which buildcal ran")
    paths = raw_files(files, output)
    instrument = instrument_of(paths)
    for remark in remarks(settings, instrument):
        log.warning("%s: %s", config, remark)
    recipe = to_recipe(settings, instrument)
    if settings.verbose:
        print(load_recipe(recipe, registry).to_yaml(defaults=True), end="", file=sys.stderr)
    options = BatchOptions(
        calibration=calibration, reference=reference, output=output, overwrite=True, threads=settings.threads
    )
    run_batch(Batch(recipe, paths, registry, options))


def invoke(arguments: Sequence[object]) -> int:
    return invoke_command(command, arguments, "extractcube")


def main() -> None:
    run_program(lambda: invoke(sys.argv[1:]))
