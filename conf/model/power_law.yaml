# Liu 2021: a power law of fade, learned end to end from the summary features.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.PowerLawModel
input_set: auto  # paper, campaign, or whichever the cells have
inputs:
  _target_: batdl.catalog.Inputs
  names: [summary]
  features: discharge  # or full, which needs charge time, temperature and resistance
encoder: null     # power_law_cnn has one
life_range: null  # [least, greatest] in cycles; null follows the training lives
search:           # a range is searched; a single number is fixed
  _target_: batdl.catalog.PowerLawSearch
  trajectory_weight: [0.05, 0.2]  # the paper draws it from [0.5, 1]
  l1_ratio: [0.0, 1.0]
  alpha: [0.0001, 0.316]
  candidates: 100
  repeats: 100
  folds: 4
training:
  epochs: 1000
  validate_every: 50
  optimizer:
    lr: 0.03
    weight_decay: 0.0
