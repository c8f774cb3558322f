# Train on every cell, for deployment.
_target_: batdl.catalog.split_all
_partial_: true
