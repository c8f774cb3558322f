# 225 real NMC cells with weekly check-ups (Li et al. 2024), aged in days; downloaded on first use.
_target_: batdl.catalog.isu
