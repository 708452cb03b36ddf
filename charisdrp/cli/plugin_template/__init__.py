"""The files that `charisdrp new-plugin` fills in, with `string.Template`."""
