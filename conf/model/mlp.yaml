# Chapman 2023: a multilayer perceptron on the summary features.
_target_: batdl.models.lifetime.NeuralLifeModel
inputs:
  _target_: batdl.datamodules.early.Inputs
  names: [summary]
  features: discharge  # or full, which needs charge time, temperature and resistance
encoder:
  _target_: batdl.nets.encoders.MLP
  _partial_: true
  hidden_sizes: [128]
training:
  _target_: batdl.models.task.Training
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
