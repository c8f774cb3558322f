"""Fade curves: their shapes, stretching them in time, and the knee."""
