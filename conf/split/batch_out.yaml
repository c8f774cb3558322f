# Each batch in turn is held out.
_target_: batdl.catalog.split_batch_out
_partial_: true
