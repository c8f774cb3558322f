# @package _global_
defaults:
  - optuna
  - override /model: stateful_lstm

hydra:
  sweeper:
    objective: soh_mae
    params:
      model.training.optimizer.lr: tag(log, interval(2e-3, 3e-2))
      model.training.optimizer.weight_decay: tag(log, interval(1e-2, 1))
      model.net.readings: choice(1, 2, 4)
      model.net.units: choice(8, 16, 32)
      model.bands: choice(2, 3, 4)
