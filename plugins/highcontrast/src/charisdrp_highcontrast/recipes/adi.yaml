description: A first look at a stack, by VIP's median ADI, with a signal-to-noise map and a contrast curve
select: {instrument: CHARIS, frame_type: science, unless: {X_CHAWOL: IN}}
group: {of: stack}
steps:
  - median_adi
