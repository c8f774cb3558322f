# Han 2024: strided CNN, SE block, GRU encoder and decoder, and trend matching.
defaults:
  - training: han2024
  - _self_

_target_: batdl.catalog.TrajectoryModel
input_set: auto  # paper, campaign, or whichever the cells have
net:
  _target_: batdl.catalog.Seq2Seq
  _partial_: true
  channels: [16, 32]
  kernel_size: 5
  stride: 3
  squeeze_excite: true
  hidden_size: 32
  dropout: 0.0
trend_matching: true
trend_weight: 0.1
falling_levels: true  # false scales each capacity level on its own
