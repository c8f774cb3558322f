# Simulated cells: for trying things out, never for an accuracy claim.
_target_: batdl.catalog.simulate_cells
n_cells: 90
seed: 0
