"""Bytes, and no astronomy: FITS, Rice, headers, text, atomic writes and downloads."""
