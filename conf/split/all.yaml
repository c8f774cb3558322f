# Train on every cell, for deployment.
_target_: batdl.evaluation.splits.everything
_partial_: true
