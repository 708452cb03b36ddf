"""The user's copy of the published reference data."""
