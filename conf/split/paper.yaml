# The published training, primary and secondary sets.
_target_: batdl.evaluation.splits.paper
_partial_: true
