# @package model.training.scheduler
# Watches val/loss at each validation; with no validation cells, train/loss at each epoch.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
_partial_: true
factor: 0.5
patience: 3
