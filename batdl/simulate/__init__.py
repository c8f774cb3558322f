"""Simulated cells and campaigns, for the demo, the tests and pretraining."""
