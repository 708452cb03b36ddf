description: The night's alignment from a SPHERE laser frame, and a background from any darks given with it
select: {instrument: SPHERE, frame: flat}
steps:
  - average_dits
  - mask_bad_pixels
  - fit_alignment
  - combine_darks
