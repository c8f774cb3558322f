# The recommended model: life with an interval, curve, knee, and a warning when out of domain.
# docs/models/ensemble.md lists the blocks of inputs; a + joins blocks into one group.
# near and far are prior weights, for cells like the training cells and for cells unlike them.
_target_: batdl.catalog.Ensemble
folds: 8
curves: true
members:
  linear:
    _target_: batdl.catalog.GaussianProcessMember
    near: 0.0
    far: 1.0
    power: 0.0
    linear: [curve_rate, fade_bend, rise, first_capacity]
  linear_relative:  # blind to the level of capacity, which storage moves
    _target_: batdl.catalog.GaussianProcessMember
    near: 0.0
    far: 1.0
    power: 0.0
    linear: [curve_rate, fade_bend, rise]
  linear_pattern:
    _target_: batdl.catalog.GaussianProcessMember
    near: 0.0
    far: 1.0
    power: -0.2
    linear: [curve_rate, fade_bend, rise, first_capacity, curve_pattern]
  linear_fade:  # gains weight on cells whose capacity falls from the start
    _target_: batdl.catalog.GaussianProcessMember
    near: 0.1
    far: 0.1
    power: 0.0
    linear: [curve_rate, fade_bend, rise, first_capacity, fade, runway]
  process:
    _target_: batdl.catalog.GaussianProcessMember
    near: 1.0
    far: 0.0
    power: -0.4
    linear: [curve_rate, shape_contrast, runway]
    local: [curve_pace, fade+fade_bend+rise, first_capacity, shape, shape_contrast]
  process_detail:
    _target_: batdl.catalog.GaussianProcessMember
    near: 3.0
    far: 0.0
    power: -0.4
    linear: [curve_rate, runway]
    local: [curve_pace, curve_pattern, curve_bend, shape_curvature, first_shape_contrast,
            fade, fade_bend, rise, first_capacity]
  trees:
    _target_: batdl.catalog.TreesMember
    near: 1.0
    far: 0.0
    power: -0.4
    linear: [curve_rate, fade_bend, rise, curve_pattern]
    inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast,
             fade, fade_bend, rise, first_capacity]
    trees: 64
  pairs:
    _target_: batdl.catalog.PairsMember
    near: 1.0
    far: 0.0
    power: -0.4
    inputs: [curve_rate, curve_pattern, curve_bend, shape, shape_contrast, fade, fade_bend, rise]
    networks: 4
    hidden_size: 16
    input_noise: 0.15
    training:
      _target_: batdl.catalog.Training
      epochs: 150
      validate_every: 10
      cosine_decay: true
      optimizer:
        _target_: torch.optim.AdamW
        _partial_: true
        lr: 0.02
        weight_decay: 0.3
