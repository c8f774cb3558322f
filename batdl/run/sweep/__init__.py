"""Optuna studies: the search space, the shared study, the workers and the summary."""
