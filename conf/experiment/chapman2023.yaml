# @package _global_
# Chapman 2023, Tables II and III: the published split, five seeds.
defaults:
  - override /data: severson
  - override /split: paper
  - override /model: cnn

repeats: 5
