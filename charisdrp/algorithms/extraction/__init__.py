"""From a count rate to spectra. Arrays in, arrays out."""
