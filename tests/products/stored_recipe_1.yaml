version: 1
description: Every key of version 1
select: {instrument: CHARIS, frame: science, modes: [Broadband, ND], header: {OBJECT: HD 1160}}
inputs: raw/*.fits
reference: reference
calibration: stored_calibration_1
output: cubes
steps:
  - fit_ramp: {first_read: 2, last_read: None, noise_fraction: 5e-2}
  - mask_bad_pixels
  - save_ramp: {enabled: false}
  - extract_chi2:
      resolution: 25
      background: no
