"""Liu 2021: a power law of fade whose two parameters are predicted from the early cycles.

`batdl.curves.power_law` defines a law's level, exponent and pivot. `search.Search` defines λ, r
and α, the settings of the paper's eq. 2.
"""
