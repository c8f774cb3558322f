# Chapman 2023: an LSTM over the sequence of Q(V) curves.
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
  _target_: batdl.catalog.Training
  epochs: 200
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.003
    weight_decay: 0.005
