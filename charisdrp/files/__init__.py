"""Bytes, and no astronomy: FITS, headers, text, atomic writes and downloads."""
