# Your own cells: a store made by `batdl import`.
_target_: batdl.io.store.read_store
path: ???
