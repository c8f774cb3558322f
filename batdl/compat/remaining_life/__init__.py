"""Forecasting with a `remaining_life` model that was saved in version 2, before the network."""
