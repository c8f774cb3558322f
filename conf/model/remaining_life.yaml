# Forecasts a cell of any age from its whole record, and learns from running cells too.
# Score it with ages=[400,800]; without them it is scored at early_cycles.
_target_: batdl.catalog.RemainingLife
folds: 5
trees: 64
curves: true
