description: A mode's wavelength solution, PSFlets and lenslet flat, from about a dozen laser flats
steps:
  - fit_optimal_ramp
  - mask_bad_pixels
  - divide_pixel_flat
  - find_spots
  - fit_wavelength_solution
  - reconstruct_psflets
  - measure_lenslet_flat
