# Han 2024: the plain GRU encoder and decoder.
_target_: batdl.catalog.TrajectoryModel
net:
  _target_: batdl.catalog.Seq2Seq
  _partial_: true
  channels: []
  squeeze_excite: false
  hidden_size: 32
trend_matching: false
trend_weight: 0.1
training:
  _target_: batdl.catalog.Training
  epochs: 300
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: 0.006
    weight_decay: 0.01
    fused: true
