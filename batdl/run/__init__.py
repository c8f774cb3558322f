"""The work of a researcher: runs, repeats, resuming, sweeps and comparisons."""
