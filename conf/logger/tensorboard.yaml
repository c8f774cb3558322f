# {run} is the run folder, and {fit} a fit's name, such as repeat0-fold0.
tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: "{run}/tensorboard"
  name: "{fit}"
  version: ""
  default_hp_metric: false
