"""Richter 2020: models that read how a cell is charged over its whole life."""
