# The published training, primary and secondary sets.
_target_: batdl.catalog.split_paper
_partial_: true
