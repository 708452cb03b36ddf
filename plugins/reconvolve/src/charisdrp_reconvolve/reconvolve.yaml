description: Slices with independent errors, and their resolution matrix (Bolton and Schlegel 2010)
steps:
  - fit_optimal_ramp
  - mask_bad_pixels
  - subtract_background: {enabled: false}
  - divide_pixel_flat
  - fit_shift
  - extract_reconvolved
  - divide_lenslet_flat
