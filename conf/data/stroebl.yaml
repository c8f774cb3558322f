# 132 real NCA cells (Stroebl et al. 2024), aged in equivalent full cycles. None fell to 80%:
# give eol_fraction=0.95. Downloaded on first use.
_target_: batdl.catalog.stroebl
