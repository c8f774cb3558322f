# @package _global_
defaults:
  - optuna
  - override /model: lstm

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(1e-3, 3e-2))
      model.training.optimizer.weight_decay: tag(log, interval(1e-4, 0.1))
      model.encoder.hidden_size: choice(16, 32, 64)
      model.inputs.cycles: choice(12, 24, 45)
      model.inputs.voltages: choice(12, 25, 50)
