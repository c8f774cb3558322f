# @package model
# scikit-learn's MLPRegressor with alpha=1, which stops by itself after about 1,000 epochs.
inputs:
  features: discharge_excess
encoder:
  hidden_sizes: [32, 64, 32, 16]
scaling: log10
init: sklearn
l2_penalty: 1.0
training:
  epochs: 1000
  cosine_decay: false
  optimizer:
    lr: 0.001
    weight_decay: 0.0
