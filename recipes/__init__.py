"""The built-in recipes, installed as `charisdrp.recipes`."""

from pathlib import Path

from charisdrp.hookspecs import hookimpl


@hookimpl
def charisdrp_recipes() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.yaml"))
