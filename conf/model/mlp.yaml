# Chapman 2023: a multilayer perceptron on the summary features.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.NeuralLifeModel
inputs:
  _target_: batdl.catalog.Inputs
  names: [summary]
  features: discharge  # or full, which needs charge time, temperature and resistance
encoder:
  _target_: batdl.catalog.MLP
  _partial_: true
  hidden_sizes: [128]
training:
  optimizer:
    weight_decay: 0.04
