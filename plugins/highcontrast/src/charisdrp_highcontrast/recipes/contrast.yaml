description: Each cube of a target less the sky, centred, and in units of the star's peak
select: {instrument: CHARIS, frame_type: science, unless: {X_CHAWOL: IN}}
group:
  along: [{select: {frame_type: sky, unless: {X_CHAWOL: IN}}}]
write: [give_flux_density]
steps:
  - survey_cubes
  - subtract_night_sky
  - measure_satellite_spots
  - find_star
  - grade_frame
  - calibrate_contrast
  - align_cube
  - give_flux_density
