_target_: batdl.catalog.LeastSquaresHead
