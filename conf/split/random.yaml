# Shares of the cells, drawn at random; the rest train.
_target_: batdl.catalog.split_random
_partial_: true
val: 0.2
test: 0.2
