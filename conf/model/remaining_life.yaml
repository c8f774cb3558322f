# Forecasts a cell of any age: the campaign transformer, corrected by a regression once enough cells
# have finished. Score it with ages=[400,800]; without them it is scored at early_cycles.
_target_: batdl.catalog.RemainingLife
weights: pretrained  # or the folder of a saved campaign_transformer
folds: 5
trees: 64
curves: true
