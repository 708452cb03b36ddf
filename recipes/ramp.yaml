description: The count rate on the detector, with no extraction
steps:
  - fit_ramp
  - mask_bad_pixels
  - save_ramp
