# Cross-validation with no charging protocol on both sides.
_target_: batdl.catalog.split_protocol_cv
_partial_: true
folds: 5
