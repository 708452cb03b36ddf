"""`charisdrp report`"""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import CharisdrpError
from .options import PluginOption
from .program import complain, say
from .progress import progress_bar


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Cubes, of charisdrp or of charis-dep.")],
    output: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for report.html, or a name that ends in .html.")
    ] = Path(),
    plugins: PluginOption = None,
) -> None:
    """Write an HTML report of existing cubes."""
    from ..engine.registry import Registry
    from ..engine.running.inputs import expand_inputs, path_of
    from ..files.paths import absolute_path
    from ..report.cubes import report_cubes
    from ..report.panel_drawing import Panels
    from ..report.previews import REPORT_NAME, Previews

    page = absolute_path(output if output.suffix.lower() == ".html" else output / REPORT_NAME)
    paths = [path_of(item).absolute() for item in expand_inputs(files)]
    registry = Registry.load(plugins or ())
    previews = Previews(page, registry.instruments_by_name())
    failed = False
    with progress_bar(len(paths)) as update:
        for done, row in enumerate(report_cubes(paths, previews, Panels(registry.panels, previews)), 1):
            update(done, row.path.name)
            if row.problem:
                complain(CharisdrpError(row.problem))
                failed = True
    say(page)
    if failed:
        raise typer.Exit(1)
