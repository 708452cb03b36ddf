"""Arrays in, arrays out. No algorithm knows a file, a header or a recipe."""
