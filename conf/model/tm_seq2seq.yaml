# Han 2024: strided CNN, SE block, GRU encoder and decoder, and trend matching.
_target_: batdl.catalog.TrajectoryModel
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
