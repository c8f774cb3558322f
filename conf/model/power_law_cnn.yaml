# Liu's power-law head on Chapman's CNN. Any encoder can take its place.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.PowerLawModel
inputs:
  _target_: batdl.catalog.Inputs
  names: [curves, summary]
  features: discharge  # or full, which needs charge time, temperature and resistance
  cycles: 24           # the curves are averaged down to this size
  voltages: 25
encoder:
  _target_: batdl.catalog.CNN
  _partial_: true
  channels: [4, 8]
  kernel_size: 3
  hidden_sizes: [32]
life_range: null  # [least, greatest] in cycles; null follows the training lives
search:
  _target_: batdl.catalog.PowerLawSearch
  trajectory_weight: 0.1
  l1_ratio: 0.0
  alpha: 0.001
training:
  epochs: 200
  optimizer:
    weight_decay: 0.005
