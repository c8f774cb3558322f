# @package _global_
defaults:
  - optuna
  - override /model: seq2seq

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(5e-4, 2e-2))
      model.training.optimizer.weight_decay: tag(log, interval(1e-3, 1))
      model.net.hidden_size: choice(16, 32, 64)
