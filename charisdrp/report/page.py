"""Writes the report's page."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from .. import __version__
from ..errors import CharisdrpError, InputError
from ..files.atomic import atomic_writes
from ..files.text import printable
from ..products.flags import Flag
from .calibrations import CALIBRATION_FIGURES
from .panel_drawing import Panels
from .previews import Previews
from .quality import FIGURES, find_odd
from .rows import Row, row_names, short_names

if TYPE_CHECKING:
    from jinja2 import Template

ASSETS = Path(__file__).parent / "assets"
MARK = b'<meta name="generator" content="charisdrp'
"""Near the start of every report."""


def require_replaceable(page: Path) -> None:
    """Refuse to replace anything but an earlier report."""
    if page.is_file():
        with page.open("rb") as file:
            if MARK not in file.read(1024):
                raise InputError(page, "exists already and is no report of charisdrp; move it, or change --output")


def write_page(
    title: str,
    rows: Sequence[Row],
    previews: Previews,
    calibrations: Sequence[dict[str, Any]],
    panels: Panels | None = None,
    *,
    live: bool = False,
) -> None:
    """`calibrations` are from `calibration_summary`. A `live` page reloads itself when it has been written anew."""
    cubes: list[dict[str, Any]] = []
    lines, cube_names = [], short_names(path for row in rows for path in row.cubes)
    for row, name in zip(rows, row_names(rows), strict=True):
        first = len(cubes)
        for path in row.cubes:
            try:
                summary = previews.summary(path)
            except CharisdrpError as error:
                row = replace(row, warnings=(*row.warnings, f"no preview: {error}"))
            else:
                cubes.append(summary | {"name": cube_names[path], "mjd": summary["mjd"] or row.mjd})
        lines.append({"row": row, "name": name, "first": first, "cubes": cubes[first:]})
    pictures = list(panels.of(path for row in rows for path in row.products)) if panels else []
    for cube, remarks in zip(cubes, find_odd(cubes), strict=True):
        cube["odd"] = remarks
    data = {
        "folder": quote(previews.folder.name, errors="surrogateescape"),
        "cubes": [{key: value for key, value in cube.items() if key not in ("setup", "calibration")} for cube in cubes],
        "calibrations": calibrations,
        "figures": [{"key": key, **asdict(figure)} for key, figure in FIGURES.items()],
        "calibrationFigures": [{"key": key, **asdict(figure)} for key, figure in CALIBRATION_FIGURES.items()],
        "flags": {str(flag.name).lower().replace("_", " "): flag.value for flag in Flag},
        "live": live,
    }
    data["edition"] = hashlib.sha256(json.dumps([data, repr(rows), pictures]).encode()).hexdigest()[:16]
    html = _template().render(
        title=title,
        version=__version__,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}",
        lines=lines,
        pictures=pictures,
        cubes=cubes,
        counts=Counter(word for row in rows for word in (row.state, row.verdict)),
        data=data,
    )
    with atomic_writes([previews.page, previews.folder / "edition.js"]) as (page, edition):
        page.write_text(html, encoding="utf-8")
        edition.write_text(f'receiveEdition("{data["edition"]}");\n')
    # While frames are still to do, a worker may be writing their side files.
    if all(row.state != "to do" for row in rows):
        previews.keep_only({one["key"] for one in (*cubes, *pictures)})


@cache
def _template() -> "Template":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals["asset"] = lambda name: (ASSETS / name).read_text(encoding="utf-8")
    return environment.get_template("report.html")
