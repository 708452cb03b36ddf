"""Reduces a whole night: sorts the frames, pairs them with calibrations, and does the work that is still to do."""
