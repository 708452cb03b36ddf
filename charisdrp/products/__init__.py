"""The products that flow through a recipe, and their files."""
