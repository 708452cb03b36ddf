description: A target's cubes in one file for VIP, after the steps of `contrast` for those that have not had them
select: {instrument: CHARIS, frame_type: science, unless: {X_CHAWOL: IN}}
group: {of: contrast}
write: [stack_cubes]
steps:
  - survey_cubes: {one_setup: true}
  - subtract_night_sky
  - measure_satellite_spots
  - find_star
  - grade_frame
  - calibrate_contrast
  - align_cube
  - give_flux_density
  - stack_cubes
