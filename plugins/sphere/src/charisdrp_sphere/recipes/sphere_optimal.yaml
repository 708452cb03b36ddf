description: Optimal extraction of the mean of a SPHERE file's frames, with most of the crosstalk removed
steps:
  - average_dits
  - mask_bad_pixels
  - subtract_fitted_background: {required: false}
  - subtract_scaled_background: {enabled: false} # with darks in the calibration, in place of the fitted one
  - divide_pixel_flat
  - repair_bad_pixels
  - save_ramp: {enabled: false}
  - fit_shift: {along_dispersion: false, degree: 1, blur: false} # crosstalk would pass for blur
  - extract_optimal: {crosstalk_scale: 0.8}
  - divide_lenslet_flat
  - smooth_and_mask
  - resample_hexagons
