early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val/loss
  mode: min
  patience: 5  # validations, which come every model.training.validate_every epochs
  min_delta: 0.0
  check_on_train_epoch_end: false
