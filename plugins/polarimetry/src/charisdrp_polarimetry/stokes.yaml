description: Stokes cubes of a target from its two-beam cubes, with the instrument's polarisation removed
select: {instrument: CHARIS, frame_type: science, header: {X_CHAWOL: IN}}
group:
  along:
    - {select: {frame_type: sky, header: {X_CHAWOL: IN}}}
    - {select: {frame_type: lamp, header: {X_CHAWOL: IN, OBJECT: PDI flat}}}
steps:
  - match_cycles
  - part_beams
  - register_beams
  - solve_stokes
  - remove_star_polarisation: {enabled: false}
