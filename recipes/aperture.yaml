description: Plain sums across each microspectrum
steps:
  - fit_ramp
  - mask_bad_pixels
  - subtract_background: {enabled: false}
  - save_ramp: {enabled: false}
  - divide_pixel_flat
  - fit_shift: {enabled: false, along_dispersion: false}
  - suppress_read_noise: {enabled: false}
  - extract_aperture: {width_px: 3}
  - divide_lenslet_flat
  - smooth_and_mask
