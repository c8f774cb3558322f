# Liu 2021's baseline: a power law for each cell, then an elastic net for each parameter.
defaults:
  - head: elastic_net  # or model/head=least_squares
  - _self_

_target_: batdl.catalog.SequentialPowerLawModel
features: discharge  # or full, which needs charge time, temperature and resistance
trajectory_weight: 0.75
life_range: null  # [least, greatest] in cycles; null follows the training lives
