"""From text to a checked recipe: `Node`s, then a `Draft`, then a `Recipe`. It opens no data."""
