# @package model
inputs:
  features: discharge_excess
  cycles: 99
  voltages: 100
  compress: false
encoder:
  channels: [6, 16]
  hidden_sizes: [120, 84]
  padding: false
scaling: centred_log10
init: pytorch
training:
  epochs: 5000
  cosine_decay: false
  optimizer:
    lr: 0.0001
    weight_decay: 0.001
    fused: true
