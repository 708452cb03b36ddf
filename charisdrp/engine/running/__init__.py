"""Runs one checked recipe on its inputs, and writes what it gives."""
