_target_: batdl.catalog.TrajectoryModel
net:
  _target_: dense_net.DenseNet
  _partial_: true
  hidden_size: 32
training:
  _target_: batdl.catalog.Training
  epochs: 300
  validate_every: 10
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.01
