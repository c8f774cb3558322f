defaults:
  - training: default
  - _self_

_target_: any_age_net.AnyAgeModel
hidden_size: 16
cuts_per_cell: 12
