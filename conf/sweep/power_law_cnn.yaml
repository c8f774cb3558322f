# @package _global_
defaults:
  - optuna
  - override /model: power_law_cnn

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(1e-3, 3e-2))
      model.training.optimizer.weight_decay: tag(log, interval(1e-4, 0.05))
      model.search.trajectory_weight: interval(0.02, 1)
      model.search.alpha: tag(log, interval(1e-4, 0.1))
