# @package _global_
defaults:
  - optuna
  - override /model: stateful_lstm_forecast

hydra:
  sweeper:
    objective: soh_mae
    params:
      model.training.optimizer.lr: tag(log, interval(1e-2, 1e-1))
      model.net.units: choice(1, 2, 4)
      model.net.bands: choice(1, 2, 5, 10)
