"""One module for each group of rows in `scripts/benchmark.py`."""
