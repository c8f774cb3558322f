seed: 0
repeats: 1
early_cycles: 100
eol_fraction: 0.8
workers: auto
resume: null
data:
  _target_: batdl.io.store.read_store
  path: cells.h5
split:
  _target_: batdl.evaluation.splits.random
  _partial_: true
  val: 0.1
  test: 0.1
model:
  _target_: batdl.models.trajectory.TrajectoryModel
  net:
    _target_: batdl.nets.trajectory.Seq2Seq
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
  training:
    _target_: batdl.models.task.Training
    epochs: 20
    batch_size: null
    validate_every: 10
    patience: null
    cosine_decay: true
    optimizer:
      _target_: torch.optim.AdamW
      _partial_: true
      lr: 0.006
      weight_decay: 0.01
      fused: true
intervals: {}
trainer:
  _target_: batdl.models.context.Hardware
  accelerator: cpu
  devices: 1
  strategy: auto
  precision: 32-true
  threads: 1
  checkpoint_every_s: 0
