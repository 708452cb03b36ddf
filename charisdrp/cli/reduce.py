"""`charisdrp reduce`"""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..files.text import listed, printable
from .options import PluginOption, ReferenceOption, SetOption, ThreadsOption, WorkersOption
from .program import complain, say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..report.rows import Row

COLUMNS = ("file", "time (UTC)", "instrument", "mode", "frame", "recipe", "calibration", "state", "reason")


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="Folders of raw files.")],
    reference: ReferenceOption = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("reduced"),
    recipe: Annotated[
        str | None, typer.Option(metavar="NAME", help="A name or a YAML file, for all science frames.")
    ] = None,
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A YAML file that corrects or skips frames.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan, and write nothing.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Reduce files as they arrive, until Ctrl-C.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this dask cluster.")] = None,
    assignments: SetOption = None,
    threads: ThreadsOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace products of another command or exposure.")
    ] = False,
    plugins: PluginOption = None,
    workers: WorkersOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if a product is suspect.")] = False,
    no_groups: Annotated[bool, typer.Option("--no-groups", help="Stop at the cubes; run no group recipes.")] = False,
    no_lock: Annotated[
        bool, typer.Option("--no-lock", help="Do not keep other runs out; for file systems without locks.")
    ] = False,
) -> None:
    """Calibrate and reduce a whole night, and write its report. Run again, it does only what is new."""
    if dry_run and watch:
        raise typer.BadParameter("--dry-run and --watch exclude each other")
    if workers and scheduler:
        raise typer.BadParameter("--workers and --scheduler exclude each other")

    from ..engine.loading.settings import parse_settings
    from ..engine.registry import Registry
    from ..engine.running.locations import reference_root
    from ..files.paths import absolute_path
    from ..night.recipe_choice import NightRecipes
    from ..night.runner import NightOptions
    from ..night.update import Display, Night

    options = NightOptions(
        output=absolute_path(output),
        reference=absolute_path(reference) if reference else None,
        default_reference=reference_root(),
        plugins=tuple(map(absolute_path, plugins or ())),
        threads=threads,
        workers=workers,
        overwrite=overwrite,
        lock=not no_lock,
    )
    recipes = NightRecipes(
        Registry.load(options.plugins), recipe, parse_settings(assignments or ()), groups=not no_groups
    )
    display = Display(product=say, error=complain, progress=progress_bar)
    night = Night(
        [absolute_path(folder) for folder in folders],
        options,
        recipes,
        corrections and absolute_path(corrections),
        display,
    )
    if dry_run:
        night.dry_run()
    elif watch:
        say(f"Watching until Ctrl-C; the report is {night.report}")
        with suppress(KeyboardInterrupt):
            night.watch(scheduler)
    else:
        night.reduce(scheduler)

    rows = night.rows()
    if dry_run:
        say(_table([row for row in rows if row.kind != "calibration"]))
    for line in _doubts(rows):
        print(printable(line), file=sys.stderr)
    say(_tally(rows) if dry_run else f"{_tally(rows)}; the report is {night.report}")
    if any(row.state == "failed" or (strict and row.doubts) for row in rows):
        raise typer.Exit(1)


def _tally(rows: Sequence[Row]) -> str:
    def count(words: Iterable[str]) -> str:
        return ", ".join(f"{number} {word}" for word, number in sorted(Counter(filter(None, words)).items()))

    files = count(row.state for row in rows if not row.title) or "no files"
    groups = count(row.state for row in rows if row.kind == "group")
    verdicts = count(row.verdict for row in rows)
    return "; ".join(filter(None, [files, groups and f"groups: {groups}", verdicts and f"verdicts: {verdicts}"]))


def _doubts(rows: Sequence[Row]) -> list[str]:
    """Each reason once, since all cubes of a suspect calibration share its reasons."""
    from ..report.rows import row_names

    names = defaultdict(list)
    for row, name in zip(rows, row_names(rows), strict=True):
        for doubt in row.doubts:
            names[doubt].append(name)
    return [f"suspect: {listed(suspects)}: {doubt}" for doubt, suspects in names.items()]


def _table(rows: Sequence[Row]) -> str:
    from ..report.rows import row_names

    lines: list[Sequence[str]] = [COLUMNS]
    for row, name in zip(rows, row_names(rows), strict=True):
        why = row.without_own_path(row.problem) or row.reason
        cells = name, row.time, row.instrument, row.mode, row.kind, row.recipe, row.calibration, row.state, why
        lines.append([printable(" ".join(cell.splitlines())) or "-" for cell in cells])
    widths = [max(len(line[column]) for line in lines) for column in range(len(COLUMNS) - 1)]
    return "\n".join("  ".join([*map(str.ljust, line, widths), line[-1]]) for line in lines)
