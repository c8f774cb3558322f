# @package _global_
# The same terms for every model: five folds by protocol, and each campaign's own window and
# threshold (settings/benchmark_*.yaml). Other data keeps the defaults of train.yaml.
defaults:
  - override /data: severson
  - override /split: protocol_cv
  - override /experiment/settings: benchmark_${data}

seed: 0
split_first: true
