# Cross-validation with no charging protocol on both sides.
_target_: batdl.evaluation.splits.protocol_cv
_partial_: true
folds: 5
