# Chapman 2023: a multilayer perceptron on the summary features.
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
  _target_: batdl.catalog.Training
  epochs: 300
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.01
    weight_decay: 0.04
