"""From reads to a count rate. Arrays in, arrays out."""
