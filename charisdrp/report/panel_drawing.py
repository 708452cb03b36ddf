"""Draws the panels that plugins offer."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..engine.blame import blaming
from ..engine.panel import Panel
from ..engine.registry import Entry
from ..errors import CharisdrpError
from ..files.atomic import atomic_writes
from .previews import Previews

SIZE_INCHES = (12, 4)
DOTS_PER_INCH = 110

log = logging.getLogger(__name__)


class Panels:
    """Each picture is drawn once, and kept among the side files of `previews`."""

    def __init__(self, offers: Mapping[str, Entry[Panel]], previews: Previews) -> None:
        self._offers, self._previews = list(offers.values()), previews
        self._problems: dict[str, str] = {}

    def can_show(self, path: Path) -> bool:
        return any(not panel["problem"] for panel in self.of([path]))

    def of(self, paths: Iterable[Path]) -> Iterator[dict[str, Any]]:
        """What the page needs of each panel of these products: a caption, or else a problem."""
        for path in paths:
            for offer in self._offers_for(path):
                key = self._previews.key(path, offer.item.title, offer.origin.identity)
                caption = ""
                if key not in self._problems:
                    try:
                        caption = self._caption(offer, path, self._previews.folder / f"{key}.png")
                    except CharisdrpError as error:
                        self._problems[key] = str(error)
                        log.warning("%s: %s", path, error)
                problem = self._problems.get(key, "")
                yield {"key": key, "title": offer.item.title, "name": path.name, "caption": caption, "problem": problem}

    def _offers_for(self, path: Path) -> Iterator[Entry[Panel]]:
        return (offer for offer in self._offers if path.name.endswith(f"_{offer.item.suffix}.fits"))

    def _caption(self, offer: Entry[Panel], path: Path, picture: Path) -> str:
        notes = picture.with_suffix(".json")
        if picture.is_file():
            with suppress(OSError, ValueError):
                return str(json.loads(notes.read_bytes()))
        from matplotlib.figure import Figure

        figure = Figure(SIZE_INCHES, dpi=DOTS_PER_INCH, layout="constrained")
        actor = f"the panel {offer.item.title!r} ({offer.origin})"
        with atomic_writes([picture, notes]) as (new_picture, new_notes), blaming(actor):
            caption = str(offer.item.draw(path, figure) or "")
            figure.savefig(new_picture, format="png")
            new_notes.write_text(json.dumps(caption))
        return caption
