description: A first look by optimal extraction (Fast & Rough in Brandt et al. 2017)
steps:
  - fit_ramp
  - mask_bad_pixels
  - subtract_background: {enabled: false}
  - save_ramp: {enabled: false}
  - divide_pixel_flat
  - fit_shift: {enabled: false, along_dispersion: false}
  - suppress_read_noise: {enabled: false}
  - extract_optimal
  - divide_lenslet_flat
  - smooth_and_mask
