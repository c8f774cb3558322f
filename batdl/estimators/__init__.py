"""Regressors on arrays, and what fits and explains them. They know no `Cell`."""
