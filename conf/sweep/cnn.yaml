# @package _global_
defaults:
  - optuna
  - override /model: cnn

hydra:
  sweeper:
    params:
      model.training.optimizer.lr: tag(log, interval(1e-3, 3e-2))
      model.training.optimizer.weight_decay: tag(log, interval(3e-3, 0.2))
      model.encoder.channels: choice([4, 8], [8, 16], [4, 8, 8])
      model.encoder.kernel_size: choice(3, 5)
      model.encoder.hidden_sizes: choice([16], [32], [128])
      model.inputs.cycles: choice(12, 24, 45)
      model.inputs.voltages: choice(12, 25, 50)
