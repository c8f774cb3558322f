# The recommended early-life model: life with an interval, curve, knee, and a warning when out of
# domain. docs/models/ensemble.md lists the blocks of inputs; a + joins blocks into one group, and
# a block that the cells lack is skipped.
_target_: batdl.catalog.Ensemble
folds: 8
curves: true
members:
  process_detail:
    _target_: batdl.catalog.GaussianProcessMember
    prior_weight: 3.0
    prior_weight_out_of_domain: 0.0
    power: -0.4
    requires: []
    linear: [curve_rate, linear_eol, conditions, channel_level, channel_rate]
    local: [curve_rate, curve_pattern, shape_curvature, first_shape_contrast, fade,
            fade_acceleration, rise, first_capacity, conditions, channel_level, channel_rate]
  process_all:  # joins where a campaign records conditions or further channels
    _target_: batdl.catalog.GaussianProcessMember
    prior_weight: 2.0
    prior_weight_out_of_domain: 3.0
    power: 0.0
    requires: [conditions, channel_level]
    linear: [curve_rate, first_capacity, capacity, fade, conditions, channel_level, channel_rate]
    local: [curve_rate, first_capacity+capacity, fade, conditions, channel_level, channel_rate]
  # These two are linear, so they hold up better on cells unlike the training cells.
  linear_pattern:
    _target_: batdl.catalog.GaussianProcessMember
    prior_weight: 0.0
    prior_weight_out_of_domain: 1.0
    power: -0.2
    requires: [curve_rate]
    linear: [curve_rate, curve_pattern, fade_acceleration, rise, first_capacity, conditions,
             channel_rate]
  linear_relative:  # it does not read the level of capacity, which storage moves
    _target_: batdl.catalog.GaussianProcessMember
    prior_weight: 0.0
    prior_weight_out_of_domain: 1.0
    power: 0.0
    requires: [curve_rate]
    linear: [curve_rate, fade_acceleration, rise, conditions, channel_rate]
  linear_capacity:  # it stands in for the three above, where the cells have capacity alone
    _target_: batdl.catalog.GaussianProcessMember
    prior_weight: 0.5
    prior_weight_out_of_domain: 1.0
    power: 0.0
    unless: [curve_rate, conditions, channel_level]
    linear: [first_capacity+rise+capacity+fade+fade_acceleration+linear_eol]
