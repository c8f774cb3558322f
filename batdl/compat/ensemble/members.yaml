# The members that the ensemble had up to version 3. A config that sets any key of one gets it back.
linear: &linear
  _target_: batdl.catalog.GaussianProcessMember
  prior_weight: 0.0
  prior_weight_out_of_domain: 1.0
  requires: [curve_rate]
  linear: [curve_rate, fade_bend, rise, first_capacity, conditions, channel_rate]
linear_fade:
  <<: *linear
  prior_weight: 0.1
  prior_weight_out_of_domain: 0.1
  requires: []
  linear: [curve_rate, fade_bend, rise, first_capacity, fade, runway, conditions, channel_level,
           channel_rate, channel_late_rate]
linear_all:
  <<: *linear
  prior_weight: 1.5
  prior_weight_out_of_domain: 2.0
  requires: [conditions, channel_level]
  linear: [first_capacity+capacity+fade+recent_fade+opening_fade+runways+curve_rate+shape,
           conditions, channel_level+channel_rate+channel_late_rate]
process:
  _target_: batdl.catalog.GaussianProcessMember
  power: -0.4
  linear: [curve_rate, shape_contrast, runway, conditions, channel_level, channel_rate,
           channel_late_rate]
  local: [curve_pace, fade+fade_bend+rise, first_capacity, shape, shape_contrast, conditions,
          channel_level, channel_rate+channel_late_rate]
trees:
  _target_: batdl.catalog.TreesMember
  power: -0.4
  linear: [curve_rate, fade_bend, rise, curve_pattern]
  inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast, fade, fade_bend, rise,
           first_capacity, conditions, channel_level, channel_rate, channel_late_rate]
trees_all:
  _target_: batdl.catalog.TreesMember
  prior_weight: 1.5
  prior_weight_out_of_domain: 1.0
  requires: [conditions, channel_level]
  inputs: [first_capacity, capacity, fade, recent_fade, opening_fade, runways, curve_rate, shape,
           conditions, channel_level, channel_rate, channel_late_rate]
pairs:
  _target_: batdl.catalog.PairsMember
  power: -0.4
  inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast, fade, fade_bend, rise,
           conditions, channel_level, channel_rate]
  training:
    _target_: batdl.catalog.Training
    epochs: 150
    validate_every: 10
    cosine_decay: true
    optimizer: {_target_: torch.optim.AdamW, lr: 0.02, weight_decay: 0.3}
