"""One training run, its repeats, resuming and sweeps."""
