"""Folders of reference data: the user's cache of the published ones, and newly measured ones."""
