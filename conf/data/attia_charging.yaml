# 30 real LFP cells (Attia et al. 2020) with every charge of their lives, downloaded on first use.
_target_: batdl.catalog.attia_charging
