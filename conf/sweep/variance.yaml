# @package _global_
defaults:
  - optuna
  - override /model: variance

hydra:
  sweeper:
    sampler: grid
    n_trials: 2
    params:
      model.features: choice(variance, discharge)
