# Forecasts SOH from the planned charging current alone: the model for `batdl whatif`.
_target_: batdl.catalog.StatefulForecaster
net:
  _target_: batdl.catalog.MonotoneForecaster
  _partial_: true
  units: 2
  bands: 5
training:
  _target_: batdl.catalog.Training
  epochs: 60
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  gradient_clip: 1.0
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.05
