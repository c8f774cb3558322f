# @package _global_
# Richter 2020, table 3.1, model A: the mean of five random 60/20/20 splits.
defaults:
  - override /data: attia_charging
  - override /split: random
  - override /model: lstm_encoder_decoder

repeats: 5
