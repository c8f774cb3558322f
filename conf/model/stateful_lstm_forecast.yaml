# Forecasts SOH from the planned charging current alone: the model for `batdl whatif`.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.StatefulForecaster
net:
  _target_: batdl.catalog.MonotoneForecaster
  _partial_: true
  units: 2
  bands: 5
training:
  epochs: 60
  gradient_clip: 1.0
  optimizer:
    lr: 0.05
