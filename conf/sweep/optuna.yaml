# @package _global_
# A study with no search space of its own: give one on the command line.
defaults:
  - override /hydra/sweeper: batdl_optuna

hydra:
  mode: MULTIRUN
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}-study
    subdir: workers
