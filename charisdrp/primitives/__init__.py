"""The built-in steps. Each module or package with a `charisdrp_primitives` hook is a plugin like any other."""
