# @package model
inputs:
  cycles: 99
  voltages: 100
  compress: false
encoder:
  hidden_size: [128, 256]
  along: voltages
  dense_sizes: [32]
scaling: centred_log10
init: pytorch
training:
  epochs: 1500
  cosine_decay: false
  optimizer:
    lr: 0.0001
    weight_decay: 0.001
    fused: true
