"""Intervals and out-of-domain checks, as statistics that any model can use."""
