"""From forecasts to what to do: which tests can stop, and which group of cells is best."""
