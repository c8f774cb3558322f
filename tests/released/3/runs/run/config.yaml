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
  _target_: batdl.catalog.read_store
  path: cells.h5
split:
  _target_: batdl.catalog.split_random
  _partial_: true
  val: 0.2
  test: 0.2
model:
  training:
    _target_: batdl.catalog.Training
    epochs: 20
    batch_size: null
    validate_every: 10
    patience: null
    gradient_clip: null
    cosine_decay: true
    scheduler: null
    scheduler_interval: null
    optimizer:
      _target_: torch.optim.AdamW
      _partial_: true
      lr: 0.006
      weight_decay: 0.01
      fused: true
  _target_: batdl.catalog.TrajectoryModel
  input_set: auto
  net:
    _target_: batdl.catalog.Seq2Seq
    _partial_: true
    channels:
    - 4
    kernel_size: 5
    stride: 3
    squeeze_excite: true
    hidden_size: 4
    dropout: 0.0
  trend_matching: true
  trend_weight: 0.1
  falling_levels: true
intervals: {}
trainer:
  _target_: lightning.pytorch.Trainer
  accelerator: cpu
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
logger: {}
callbacks: {}
