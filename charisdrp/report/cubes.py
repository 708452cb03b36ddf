"""The report of cubes that exist already."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import CharisdrpError
from .page import require_replaceable, write_page
from .panel_drawing import Panels
from .previews import Previews
from .rows import Row


def report_cubes(paths: Sequence[Path], previews: Previews, panels: Panels) -> Iterator[Row]:
    """Give the row of each file as it is read, and write the page after the last."""
    require_replaceable(previews.page)
    rows, calibrations = [], {}
    for path in paths:
        try:
            summary = previews.summary(path)
        except CharisdrpError as error:
            if panels.can_show(path):  # a plugin's product, which need not be a cube
                row = Row(path=path, state="done", products=(path,))
            else:
                row = Row(path=path, state="failed", problem=str(error))
        else:
            calibration = summary["calibration"]
            if calibration["figures"]:
                calibrations[calibration["name"], *calibration["figures"].values()] = calibration
            row = Row(
                path=path,
                state="done",
                kind=summary["frame_type"] if summary["suffix"] == "cube" else summary["suffix"],
                recipe=summary["method"],
                calibration=calibration["name"],
                doubts=tuple(summary["doubts"]),
                products=(path,),
                cubes=(path,),
                **{key: summary[key] for key in ("instrument", "mode", "target", "mjd", "verdict")},
            )
        rows.append(row)
        yield row
    rows.sort(key=lambda row: (row.mjd is None, row.mjd or 0))
    targets = list(dict.fromkeys(row.target for row in rows if row.target))
    title = ", ".join(targets) if 0 < len(targets) < 4 else "Cubes"
    write_page(title, rows, previews, list(calibrations.values()), panels)
