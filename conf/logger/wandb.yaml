# Needs the wandb extra. Each fit is a W&B run, in a group named for the run folder.
wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: "{run}"
  offline: true  # upload later with `wandb sync`, or set false after `wandb login`
  project: batdl
  entity: null
  group: "{run_name}"
  name: "{fit}"
  tags: []
