"""The static HTML report of a night, or of a set of cubes."""
