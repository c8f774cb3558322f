"""The Optuna sweeper, where Hydra looks for plugins."""
