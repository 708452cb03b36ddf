"""`charisdrp schema`"""

import json

from .options import PluginOption
from .program import say


def command(plugins: PluginOption = None) -> None:
    """Print the JSON Schema of recipes, for editors."""
    from ..engine.registry import Registry
    from ..engine.schema import recipe_schema

    say(json.dumps(recipe_schema(Registry.load(plugins or ())), indent=2))
