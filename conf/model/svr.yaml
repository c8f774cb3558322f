# Chapman 2023: support vector regression on the summary features.
_target_: batdl.catalog.SummaryModel
features: discharge  # or full, which needs charge time, temperature and resistance
head:
  _target_: batdl.catalog.SupportVectorHead
  kernels: [rbf, sigmoid]
  costs: [1, 10, 100]
  gammas: [0.002, 0.006, 0.02, 0.06, 0.2, 0.6]  # divided by the number of features
  epsilons: [0.03, 0.1, 0.3]
  folds: 4
  repeats: 5
