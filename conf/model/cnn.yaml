# Chapman 2023: a CNN on the cycle-by-voltage image, joined with the summary features.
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
  _target_: batdl.catalog.Training
  epochs: 150
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.01
    weight_decay: 0.03
