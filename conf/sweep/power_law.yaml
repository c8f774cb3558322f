# @package _global_
defaults:
  - optuna
  - override /model: power_law

hydra:
  sweeper:
    params:
      model.search.trajectory_weight: interval(0.02, 1)
      model.search.l1_ratio: interval(0, 1)
      model.search.alpha: tag(log, interval(1e-4, 0.316))
