# @package _global_
# Yao 2022, Table 1: ten random splits into 83 training and 40 test cells.
defaults:
  - override /data: severson
  - override /split: random
  - override /model: gru_autoencoder

repeats: 10
split:
  val: 0.0
  test: 0.325
