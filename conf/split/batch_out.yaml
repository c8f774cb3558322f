# Each batch in turn is held out.
_target_: batdl.evaluation.splits.batch_out
_partial_: true
