# @package _global_
defaults:
  - optuna
  - override /model: svr

hydra:
  sweeper:
    sampler: grid
    n_trials: 18
    params:
      model.head.kernels: choice([rbf], [sigmoid])
      model.head.costs: choice([1], [10], [100])
      model.head.gammas: choice([0.002], [0.02], [0.2])
