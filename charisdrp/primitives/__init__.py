"""The built-in steps. Each module is a plugin, registered like any other."""
