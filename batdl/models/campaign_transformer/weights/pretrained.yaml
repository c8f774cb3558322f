seed: 0
repeats: 1
split_first: true
early_cycles: 100
eol_fraction: 0.8
eol_reference: nominal
ages: null
ignore: []
workers: auto
resume: null
data:
  _target_: batdl.catalog.simulate_cells
  n_cells: 90
  seed: 0
split:
  _target_: batdl.catalog.split_random
  _partial_: true
  val: 0.2
  test: 0.2
model:
  training:
    _target_: batdl.catalog.Training
    epochs: 56
    batch_size: 800
    validate_every: 1
    patience: null
    gradient_clip: 1.0
    cosine_decay: true
    scheduler:
      _target_: torch.optim.lr_scheduler.OneCycleLR
      max_lr: 0.003
      pct_start: 0.03
      anneal_strategy: linear
      cycle_momentum: false
      _partial_: true
    scheduler_interval: step
    optimizer:
      _target_: torch.optim.Muon
      _partial_: true
      lr: 0.003
      weight_decay: 0.02
      adjust_lr_fn: match_rms_adamw
  _target_: batdl.catalog.CampaignTransformer
  weights: null
  net:
    _target_: batdl.catalog.CampaignNet
    _partial_: true
    width: 96
    pair_width: 48
    layers: 3
    heads: 4
  fit_network: true
  simulated_share: 1.0
  steps: 250
  data_workers: 0
intervals: {}
trainer:
  _target_: lightning.pytorch.Trainer
  accelerator: auto
  devices: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  min_epochs: null
  check_val_every_n_epoch: null
  gradient_clip_val: null
  accumulate_grad_batches: null
  deterministic: null
  threads: 1
  checkpoint_every_s: 30.0
  stack: true
logger:
  tensorboard:
    _target_: lightning.pytorch.loggers.TensorBoardLogger
    save_dir: '{run}/tensorboard'
    name: '{fit}'
    version: ''
    default_hp_metric: false
callbacks: {}
