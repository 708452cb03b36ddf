"""A recipe that has been read, and whose steps have yet to be checked."""

from dataclasses import dataclass, field
from pathlib import Path

from ..registry import Origin
from .keys import RecipeKeys
from .nodes import Node
from .settings import StepSettings


@dataclass(frozen=True)
class Draft:
    """It holds no class of a plugin, so it can be sent to a worker. Drafts of one file are equal."""

    name: str
    path: Path | None
    origin: Origin | None
    """Of a registered recipe."""
    keys: RecipeKeys = field(compare=False)
    steps: Node = field(compare=False)
    settings: StepSettings = field(compare=False)
