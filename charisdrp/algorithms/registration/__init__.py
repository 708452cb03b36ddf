"""Steps on a finished cube: satellite spots, sky and centring. Arrays in, arrays out."""
