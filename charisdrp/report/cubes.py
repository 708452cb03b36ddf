"""The report of cubes that exist already."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import CharisdrpError
from .page import require_replaceable, write_page
from .previews import Previews
from .rows import Row


def report_cubes(paths: Sequence[Path], previews: Previews) -> Iterator[Row]:
    """Give the row of each file as it is read, and write the page after the last."""
    require_replaceable(previews.page)
    rows, calibrations = [], {}
    for path in paths:
        try:
            summary = previews.summary(path)
        except CharisdrpError as error:
            row = Row(path=path, state="failed", problem=str(error))
        else:
            calibration = summary["calibration"]
            if calibration["figures"]:
                calibrations[calibration["name"], *calibration["figures"].values()] = calibration
            row = Row(
                path=path,
                state="done",
                kind=summary["suffix"],
                recipe=summary["method"],
                calibration=calibration["name"],
                cubes=(path,),
                **{key: summary[key] for key in ("instrument", "mode", "target", "mjd")},
            )
        rows.append(row)
        yield row
    rows.sort(key=lambda row: (row.mjd is None, row.mjd or 0))
    targets = list(dict.fromkeys(row.target for row in rows if row.target))
    title = ", ".join(targets) if 0 < len(targets) < 4 else "Cubes"
    write_page(title, rows, previews, list(calibrations.values()))
