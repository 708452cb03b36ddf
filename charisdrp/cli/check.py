"""`charisdrp check`"""

from .options import PluginOption, RecipeArgument, SetOption
from .program import say


def command(recipe: RecipeArgument, assignments: SetOption = None, plugins: PluginOption = None) -> None:
    """Check a recipe without reading any data, and print it with every parameter."""
    from ..engine.loading.loader import load_recipe
    from ..engine.loading.settings import parse_settings
    from ..engine.registry import Registry

    checked = load_recipe(recipe, Registry.load(plugins or ()), parse_settings(assignments or ()))
    say("# The recipe is valid.")
    say(checked.to_yaml(defaults=True).rstrip())
