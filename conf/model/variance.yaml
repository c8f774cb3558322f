# Severson 2019: a line through the log variance of ΔQ(V).
_target_: batdl.models.lifetime.SummaryModel
features: variance
head:
  _target_: batdl.models.regressors.LeastSquares
