description: The most faithful cube, from one joint fit of all spectra, noise patterns and background
select: {instrument: CHARIS, frame: science}
steps:
  - fit_optimal_ramp
  - mask_bad_pixels
  - subtract_background: {enabled: false}
  - save_ramp: {enabled: false}
  - divide_pixel_flat
  - fit_shift
  - extract_joint
  - divide_lenslet_flat
  - smooth_and_mask: {max_variance_ratio: 100} # a noisy value with an honest error is worth keeping
  - measure_satellite_spots
