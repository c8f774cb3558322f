"""`model=remaining_life`: a forecast from all that a cell's record holds, at any age."""

from batdl.models.remaining_life.model import RemainingLife

__all__ = ["RemainingLife"]
