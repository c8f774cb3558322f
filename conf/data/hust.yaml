# 77 real LFP cells on 77 discharge protocols (Ma et al. 2022), downloaded on first use.
_target_: batdl.catalog.hust
