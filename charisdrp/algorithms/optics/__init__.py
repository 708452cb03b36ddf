"""Where each wavelength of each lenslet falls on the detector, and in what shape. Arrays in, arrays out."""
