"""Runs set out as one table of models by campaigns, with intervals and paired differences."""
