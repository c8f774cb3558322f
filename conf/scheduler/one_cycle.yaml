# @package model.training
scheduler:
  _target_: torch.optim.lr_scheduler.OneCycleLR
  _partial_: true
  max_lr: ${model.training.optimizer.lr}
  pct_start: 0.3
scheduler_interval: step
