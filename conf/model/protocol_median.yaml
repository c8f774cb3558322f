# The median life of the training cells on the same protocol, or else of them all.
_target_: batdl.catalog.ProtocolMedian
