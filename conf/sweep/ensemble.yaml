# @package _global_
defaults:
  - optuna
  - override /model: ensemble

hydra:
  sweeper:
    params:
      model.members.process.power: interval(-1, 0)
      model.members.process_detail.power: interval(-1, 0)
      model.members.linear_fade.near: tag(log, interval(0.1, 4))
      model.members.trees.near: interval(0, 3)
      model.members.pairs.hidden_size: choice(8, 16, 32)
      model.members.pairs.input_noise: interval(0, 0.5)
      model.members.pairs.training.optimizer.weight_decay: tag(log, interval(0.03, 3))
