# Chapman 2023: an LSTM over the sequence of Q(V) curves.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.NeuralLifeModel
inputs:
  _target_: batdl.catalog.Inputs
  names: [curves]
  cycles: 24           # the curves are averaged down to this size
  voltages: 25
encoder:
  _target_: batdl.catalog.LSTM
  _partial_: true
  hidden_size: 64
  layers: 1
training:
  epochs: 200
  optimizer:
    lr: 0.003
    weight_decay: 0.005
