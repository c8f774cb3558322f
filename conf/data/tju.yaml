# 130 real NCA, NCM and blended cells (Zhu et al. 2022), downloaded on first use.
_target_: batdl.catalog.tju
