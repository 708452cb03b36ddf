description: Chi-squared extraction with read-noise suppression (Slower & Better in Brandt et al. 2017)
steps:
  - fit_ramp: {noise_fraction: 0.05}
  - mask_bad_pixels
  - subtract_background: {enabled: false} # turn extract_chi2's background off with it
  - save_ramp: {enabled: false}
  - divide_pixel_flat
  - fit_shift: {along_dispersion: false}
  - suppress_read_noise: {faintest_percent: 70}
  - extract_chi2: {background: true, refinements: 1}
  - divide_lenslet_flat
  - smooth_and_mask
