description: Chi-squared extraction of each frame of a SPHERE file
steps:
  - split_dits
  - mask_bad_pixels
  - subtract_fitted_background: {required: false}
  - subtract_scaled_background: {enabled: false} # with darks in the calibration, in place of the fitted one
  - divide_pixel_flat
  - repair_bad_pixels
  - save_ramp: {enabled: false}
  - fit_shift: {along_dispersion: false, degree: 1, blur: false} # crosstalk would pass for blur
  - extract_chi2: {background: false, refinements: 2, crosstalk_scale: 1.0}
  - divide_lenslet_flat
  - smooth_and_mask
  - resample_hexagons
