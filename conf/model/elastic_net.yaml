# Severson 2019 and Chapman 2023: an elastic net on the summary features.
_target_: batdl.catalog.SummaryModel
features: discharge  # or full, which needs charge time, temperature and resistance
head:
  _target_: batdl.catalog.ElasticNetHead
  l1_ratios: [0.1, 0.5, 0.9, 1.0]
  folds: 4
  repeats: 10
