# Severson 2019: a line through the log variance of ΔQ(V).
_target_: batdl.catalog.SummaryModel
features: variance
head:
  _target_: batdl.catalog.LeastSquaresHead
