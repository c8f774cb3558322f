# Chapman 2023: a CNN on the cycle-by-voltage image, joined with the summary features.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.NeuralLifeModel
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
  hidden_sizes: [128]
training:
  epochs: 150
  optimizer:
    weight_decay: 0.03
