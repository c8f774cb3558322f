# @package model
features: discharge_excess
head:
  kernels: [sigmoid]
  costs: [1]
  gammas: [0.054]  # his 0.009, times the six features
  epsilons: [0.01]
  standardize: false
