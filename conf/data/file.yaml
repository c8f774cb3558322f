# Your own cells: a store made by `batdl import`.
_target_: batdl.catalog.read_store
path: ???
