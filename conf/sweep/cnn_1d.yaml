# @package _global_
defaults:
  - optuna
  - override /model: cnn_1d

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(5e-4, 2e-2))
      model.training.optimizer.weight_decay: tag(log, interval(1e-3, 1))
      model.net.hidden_size: choice(16, 32, 64)
      model.net.channels: choice([8, 16], [16, 32], [32, 32])
      model.net.kernel_size: choice(3, 5, 7)
