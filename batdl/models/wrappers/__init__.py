"""Models that hold another model and rework its forecasts."""
