# @package model.training.scheduler
_target_: torch.optim.lr_scheduler.StepLR
_partial_: true
step_size: 100  # epochs
gamma: 0.3
