# @package _global_
# Chapman 2023, Tables II and III: the published split, five seeds, and his settings for each of
# his models (settings/chapman2023_*.yaml). A seed of his cnn or lstm takes minutes on a CPU.
defaults:
  - override /data: severson
  - override /split: paper
  - override /model: cnn
  - override /experiment/settings: chapman2023_${model}

repeats: 5
