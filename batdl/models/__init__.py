"""Models: they fit on cells and return forecasts."""
