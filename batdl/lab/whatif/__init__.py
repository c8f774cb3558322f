"""`batdl whatif`: forecasts for a test that has not begun, by its conditions or its charge."""
