defaults:
  - training: default
  - _self_

_target_: batdl.catalog.TrajectoryModel
net:
  _target_: dense_net.DenseNet
  _partial_: true
  hidden_size: 32
