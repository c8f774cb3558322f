defaults:
  - training: default
  - _self_

_target_: check_up_net.CheckUpModel
hidden_size: 8
training:
  epochs: 100
