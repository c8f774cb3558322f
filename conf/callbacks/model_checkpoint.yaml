model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  dirpath: "{run}/checkpoints/{fit}"
  monitor: val/loss
  mode: min
  save_top_k: 1
  save_on_train_epoch_end: false
