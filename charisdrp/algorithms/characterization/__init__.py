"""Measures the reference data from calibration frames (Brandt et al. 2017, section 4): arrays in, arrays out."""
