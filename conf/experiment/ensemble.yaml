# @package _global_
# The recommended model on charging protocols that it has not seen, over five seeds.
defaults:
  - override /data: severson
  - override /split: protocol_cv
  - override /model: ensemble

repeats: 5
