# The training cells' median SOH at each cycle.
_target_: batdl.catalog.MedianCurve
