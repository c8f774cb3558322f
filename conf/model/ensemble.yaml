# The recommended early-life model: life with an interval, curve, knee, and a warning when out of
# domain. docs/models/ensemble.md lists the blocks of inputs; a + joins blocks into one group, and
# a block that the cells lack is skipped.
defaults:
  - training@members.pairs.training: default
  - _self_

_target_: batdl.catalog.Ensemble
folds: 8
curves: true
members:
  linear: &linear
    _target_: batdl.catalog.GaussianProcessMember
    <<: &former_names {near: null, far: null}  # of the two prior weights
    prior_weight: 0.0
    prior_weight_out_of_domain: 1.0
    power: 0.0
    requires: [curve_rate]
    linear: [curve_rate, fade_bend, rise, first_capacity, conditions, channel_rate]
  linear_relative:  # blind to the level of capacity, which storage moves
    <<: *linear
    linear: [curve_rate, fade_bend, rise, conditions, channel_rate]
  linear_pattern:
    <<: *linear
    power: -0.2
    linear: [curve_rate, fade_bend, rise, first_capacity, curve_pattern, conditions, channel_rate]
  linear_fade:  # gains weight on cells whose capacity falls from the start
    <<: *linear
    prior_weight: 0.1
    prior_weight_out_of_domain: 0.1
    requires: []
    linear: [curve_rate, fade_bend, rise, first_capacity, fade, runway, conditions, channel_level, channel_rate,
             channel_late_rate]
  process: &process
    _target_: batdl.catalog.GaussianProcessMember
    <<: *former_names
    prior_weight: 1.0
    prior_weight_out_of_domain: 0.0
    power: -0.4
    linear: [curve_rate, shape_contrast, runway, conditions, channel_level, channel_rate, channel_late_rate]
    local: [curve_pace, fade+fade_bend+rise, first_capacity, shape, shape_contrast, conditions, channel_level, channel_rate+channel_late_rate]
  process_detail:
    <<: *process
    prior_weight: 3.0
    linear: [curve_rate, runway, conditions, channel_level, channel_rate]
    local: [curve_pace, curve_pattern, curve_bend, shape_curvature, first_shape_contrast,
            fade, fade_bend, rise, first_capacity, conditions, channel_level, channel_rate, channel_late_rate]
  trees:
    _target_: batdl.catalog.TreesMember
    <<: *former_names
    prior_weight: 1.0
    prior_weight_out_of_domain: 0.0
    power: -0.4
    linear: [curve_rate, fade_bend, rise, curve_pattern]
    inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast,
             fade, fade_bend, rise, first_capacity, conditions, channel_level, channel_rate, channel_late_rate]
    trees: 64
  pairs:
    _target_: batdl.catalog.PairsMember
    <<: *former_names
    prior_weight: 1.0
    prior_weight_out_of_domain: 0.0
    power: -0.4
    inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast, fade, fade_bend, rise, conditions, channel_level, channel_rate]
    networks: 4
    hidden_size: 16
    input_noise: 0.15
    training:
      epochs: 150
      optimizer:
        _target_: torch.optim.AdamW
        lr: 0.02
        weight_decay: 0.3
  # These three join where a campaign records conditions or further channels.
  linear_all:
    <<: *linear
    prior_weight: 1.5
    prior_weight_out_of_domain: 2.0
    requires: &covariates [conditions, channel_level]
    linear: [first_capacity+capacity+fade+recent_fade+opening_fade+runways+curve_rate+shape,
             conditions, channel_level+channel_rate+channel_late_rate]
  process_all:
    <<: *process
    prior_weight: 2.0
    prior_weight_out_of_domain: 3.0
    requires: *covariates
    power: 0.0
    linear: [curve_rate, first_capacity, capacity, fade+recent_fade, opening_fade, runways,
             conditions, channel_level, channel_rate, channel_late_rate]
    local: [curve_rate, shape, first_capacity+capacity, fade+recent_fade+opening_fade,
            conditions, channel_level, channel_rate+channel_late_rate]
  trees_all:
    _target_: batdl.catalog.TreesMember
    prior_weight: 1.5
    prior_weight_out_of_domain: 1.0
    requires: *covariates
    inputs: [first_capacity, capacity, fade, recent_fade, opening_fade, runways, curve_rate, shape,
             conditions, channel_level, channel_rate, channel_late_rate]
    trees: 64
