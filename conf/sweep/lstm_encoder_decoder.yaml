# @package _global_
# Richter 2020, section 3.4: the grid of 3 x 3 x 2 x 2 x 2 = 72 points.
defaults:
  - optuna
  - override /model: lstm_encoder_decoder

hydra:
  sweeper:
    objective: soh_mae
    sampler: grid
    n_trials: 72
    params:
      model.net.layers: choice(2, 3, 4)
      model.net.units: choice(64, 128, 256)
      model.net.dropout: choice(0.4, 0.5)
      model.net.activation: choice(linear, relu)
      model.training.batch_size: choice(32, 64)
