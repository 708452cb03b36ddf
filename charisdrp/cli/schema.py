"""`charisdrp schema`"""

import json

from .options import PluginOption
from .program import say


def command(plugins: PluginOption = None) -> None:
    """Print the JSON Schema of recipes, for editors."""
    from ..engine.loading.schema import recipe_schema
    from ..engine.registry import Registry

    say(json.dumps(recipe_schema(Registry.load(plugins or ())), indent=2))
