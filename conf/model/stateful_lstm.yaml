# Estimates SOH at each cycle from the measured charges so far. It does not forecast.
defaults:
  - training: default
  - _self_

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
  gradient_clip: 1.0
  optimizer:
    _target_: torch.optim.AdamW
    weight_decay: 0.1
