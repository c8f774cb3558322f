_target_: batdl.models.regressors.LeastSquares
