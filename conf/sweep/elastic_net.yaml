# @package _global_
defaults:
  - optuna
  - override /model: elastic_net

hydra:
  sweeper:
    sampler: grid
    n_trials: 6
    params:
      model.head.l1_ratios: choice([0.01], [0.1], [0.3], [0.5], [0.9], [1.0])
