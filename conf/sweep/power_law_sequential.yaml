# @package _global_
defaults:
  - optuna
  - override /model: power_law_sequential

hydra:
  sweeper:
    params:
      model.trajectory_weight: interval(0.05, 1)
      model.head.l1_ratios: choice([0.1], [0.5], [1.0])
