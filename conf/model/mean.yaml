# The training cells' mean life and mean curve.
_target_: batdl.catalog.MeanModel
