# Han 2024: the plain GRU encoder and decoder.
defaults:
  - training: han2024
  - _self_

_target_: batdl.catalog.TrajectoryModel
input_set: auto  # paper, campaign, or whichever the cells have
net:
  _target_: batdl.catalog.Seq2Seq
  _partial_: true
  channels: []
  squeeze_excite: false
  hidden_size: 32
trend_matching: false
trend_weight: 0.1
falling_levels: true  # false scales each capacity level on its own
