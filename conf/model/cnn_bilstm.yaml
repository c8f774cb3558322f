# Han 2024: strided CNN and a bidirectional LSTM.
defaults:
  - training: han2024
  - _self_

_target_: batdl.catalog.TrajectoryModel
input_set: auto  # paper, campaign, or whichever the cells have
net:
  _target_: batdl.catalog.CnnLstm
  _partial_: true
  channels: [16, 32]
  kernel_size: 5
  stride: 3
  bidirectional: true
  hidden_size: 32
trend_matching: false
trend_weight: 0.1
