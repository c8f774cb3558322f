# 123 real LFP cells (Severson et al. 2019), downloaded on first use.
_target_: batdl.catalog.severson
