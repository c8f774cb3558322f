# @package _global_
# Han 2024, Tables 1 and 2: the mean of ten random 60/20/20 splits.
defaults:
  - override /data: severson
  - override /split: random
  - override /model: tm_seq2seq

repeats: 10
