"""Whether a product can be trusted. Each doubt is a card of its own, so doubts pass on wherever cards are merged."""

import re
from typing import Protocol

from ..files.cards import Cards

DOUBT_PREFIX = "DOUBT "
TOPIC = re.compile(r"[A-Za-z0-9_-]{1,24}")
LEFT_OUT = "is left out of the darks"
"""The words of a calibration's doubt about a frame from which it took nothing."""


class Carded(Protocol):
    @property
    def cards(self) -> Cards: ...


def doubt(topic: str, reason: str) -> Cards:
    """The card that makes a product `suspect`, and all that is made from it.

    Parameters
    ----------
    topic : str
        One word of up to 24 letters, digits, `_` or `-`. A later doubt on a topic replaces an earlier one.
    reason : str
        What is wrong, in words for an observer. It goes into the header, a warning and the report.

    Returns
    -------
    Cards
        To merge into those of reads, a ramp, a calibration or a cube.

    Examples
    --------
    >>> replace(cube, cards={**cube.cards, **doubt("ghost", "a ghost lies on the target")})
    """
    if not TOPIC.fullmatch(topic):
        raise ValueError(f"the topic of a doubt should be one short word, not {topic!r}")
    return {f"{DOUBT_PREFIX}{topic.upper()}": (reason, "")}


def doubts(cards: Cards) -> list[str]:
    """The reason of each doubt in `cards`."""
    return [str(reason) for keyword, (reason, _) in cards.items() if keyword.startswith(DOUBT_PREFIX)]


def passes_on(reason: object) -> bool:
    """Whether a calibration's doubt bears on the cubes that are made with it."""
    return LEFT_OUT not in str(reason)


def judged(cards: Cards) -> Cards:
    """`cards` with the VERDICT that their doubts imply."""
    return {**cards, "VERDICT": ("suspect" if doubts(cards) else "good", "good, or suspect for the DOUBT cards")}


def keep_verdict_current(product: Carded) -> None:
    """For a frozen product's `__post_init__`. One that nothing has judged, such as charis-dep's, gets no verdict."""
    if "VERDICT" in product.cards or doubts(product.cards):
        object.__setattr__(product, "cards", judged(product.cards))
