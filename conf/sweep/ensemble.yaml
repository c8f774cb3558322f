# @package _global_
defaults:
  - optuna
  - override /model: ensemble

hydra:
  sweeper:
    params:
      model.members.process_detail.power: interval(-1, 0)
      model.members.process_all.power: interval(-1, 0)
      model.members.process_all.prior_weight: tag(log, interval(0.5, 8))
      model.members.linear_pattern.prior_weight: interval(0, 3)
