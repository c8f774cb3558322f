# @package _global_
defaults:
  - optuna
  - override /model: gru_autoencoder

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(1e-3, 3e-2))
      model.net.hidden_size: choice(4, 8, 16)
      model.net.codes: choice(2, 3, 4)
      model.net.cycles_per_step: choice(3, 5, 10)
      model.select: choice(true, false)
