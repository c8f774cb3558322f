# Estimates SOH at each cycle from the measured charges so far. It does not forecast.
_target_: batdl.catalog.StatefulEstimator
net:
  _target_: batdl.catalog.HealthEstimator
  _partial_: true
  readings: 1
  units: 16
max_steps: 120     # minutes of each charge
temperature: true  # read it, if every training cell has it
bands: 3
rise_cycles: 30
training:
  _target_: batdl.catalog.Training
  epochs: 300
  batch_size: null
  validate_every: 10
  patience: null
  cosine_decay: true
  gradient_clip: 1.0
  optimizer:
    _target_: torch.optim.AdamW
    _partial_: true
    lr: 0.01
    weight_decay: 0.1
