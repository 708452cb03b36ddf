"""The side files of a report: for each cube a script with its data, and a summary. Each is made once."""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..engine.blame import blaming
from ..files.atomic import atomic_writes
from ..files.cards import card_text
from ..files.revision import revision_of
from ..products.cube import Cube
from ..products.instrument import Instrument
from ..products.verdict import doubts
from .calibrations import calibration_summary, finite_number, numbers_of
from .packing import instrument_of, pack_cube
from .quality import FIGURES, TOTAL_FLUX

REPORT_NAME = "report.html"
SIDE_FILE = re.compile(r"([0-9a-f]{24})\.(js|json|png)")
MEASURED_CARDS = {"SHIFT_X": "SHIFTOKX", "SHIFT_Y": "SHIFTOKY"}


class Previews:
    """Of the report at `page`. A side file is named by a digest of its cube's path and state, never by its header."""

    def __init__(self, page: Path, instruments: Mapping[str, Instrument]) -> None:
        self.page, self.instruments = page, instruments
        self.folder = page.with_name(f"{page.stem}_files")
        self._summaries: dict[str, dict[str, Any]] = {}

    def summary(self, path: Path) -> dict[str, Any]:
        """Of the cube at `path`, which is opened only if its side files are missing."""
        key = self.key(path)
        if (self.folder / f"{key}.js").is_file():
            with suppress(OSError, ValueError):
                if key not in self._summaries:
                    self._summaries[key] = json.loads((self.folder / f"{key}.json").read_bytes())
                return self._summaries[key]
        return self.write(path, Cube.open(path))

    def write(self, path: Path, cube: Cube) -> dict[str, Any]:
        """Make the side files of the cube that is stored at `path`, and return its summary."""
        key, instrument = self.key(path), instrument_of(cube, self.instruments)
        with blaming(f"{path}: its preview"):  # the cube and its grid may be a plugin's
            summary = {"key": key, **_summarise(cube, instrument)}
            packed = json.dumps(pack_cube(cube, instrument))
        with atomic_writes([self.folder / f"{key}.js", self.folder / f"{key}.json"]) as (script, notes):
            # A script, since a page opened from a file may load no other kind of data.
            script.write_text(f'receiveCube("{key}", {packed});\n')
            notes.write_text(json.dumps(summary))
        self._summaries[key] = summary
        return summary

    def keep_only(self, keys: Collection[str]) -> None:
        for path in self.folder.glob("*"):
            if (match := SIDE_FILE.fullmatch(path.name)) and match[1] not in keys:
                self._summaries.pop(match[1], None)
                path.unlink(missing_ok=True)

    def key(self, path: Path, *more: str) -> str:
        """The name of the side files of a product, less their ending."""
        # A cube beside the page is known by its name, so that the folder can move.
        place = path.name if path.parent == self.page.parent else str(path.absolute())
        return hashlib.sha256(json.dumps([__version__, place, revision_of(path), *more]).encode()).hexdigest()[:24]


def _summarise(cube: Cube, instrument: Instrument | None) -> dict[str, Any]:
    cards = cube.cards
    name = instrument.name if instrument else card_text(cards, "INSTRUME")
    mode, target = card_text(cards, "FILTNAME") or card_text(cards, "CAL_BAND"), card_text(cards, "OBJECT")
    figures = numbers_of({**cards, TOTAL_FLUX: (float(cube.flux.sum(dtype=float)), "")}, FIGURES)
    for keyword, measured in MEASURED_CARDS.items():
        if measured in cards and not cards[measured][0]:
            figures.pop(keyword, None)
    group, exposure_seconds = f"{name} {mode}".strip(), finite_number(cards, "EXPTIME")
    method, frame_type = card_text(cards, "CUBEMODE"), card_text(cards, "FRAMETYP") or "science"
    return {
        "instrument": name,
        "mode": mode,
        "group": group if frame_type == "science" else f"{group} {frame_type}",
        "frame_type": frame_type,
        "verdict": card_text(cards, "VERDICT"),
        "doubts": doubts(cards),
        "target": target,
        "method": method,
        "mjd": finite_number(cards, "MJD"),
        "exposure": exposure_seconds,
        "parang": finite_number(cards, "PARANG"),
        "suffix": cube.suffix,
        "setup": [group, frame_type, target, method, cube.suffix, round(exposure_seconds or 0, 1)],
        "figures": figures,
        "calibration": calibration_summary(cards, card_text(cards, "CALFNAME"), group),
    }
