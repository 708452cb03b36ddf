description: The pixel flat and the bad-pixel mask, from darks and evenly lit frames
steps:
  - fit_optimal_ramp
  - measure_pixel_maps
