# A 90% interval and a band for any model, from its errors on held-out training cells.
_target_: batdl.catalog.Conformal
folds: 5  # training takes folds + 1 fits
