# @package _global_
defaults:
  - optuna
  - override /model: mlp

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(1e-3, 3e-2))
      model.training.optimizer.weight_decay: tag(log, interval(3e-3, 0.2))
      model.encoder.hidden_sizes: choice([16], [64], [128], [32, 32])
