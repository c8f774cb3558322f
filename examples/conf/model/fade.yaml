defaults:
  - training: default
  - _self_

_target_: fade_net.FadeModel
hidden_size: 16
training:
  epochs: 100
