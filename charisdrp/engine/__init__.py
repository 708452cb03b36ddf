"""Loads, checks and runs recipes. It knows no primitive, instrument or algorithm."""
