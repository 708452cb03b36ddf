description: The night's alignment from a narrowband flat, and bad pixels and a background from any darks given with it
select: {instrument: CHARIS, frame: flat}
steps:
  - fit_optimal_ramp
  - mask_bad_pixels
  - fit_alignment
  - combine_darks
