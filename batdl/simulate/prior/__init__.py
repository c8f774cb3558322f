"""Random campaigns of many kinds, as arrays: all that the campaign transformer is pretrained on.

Every range in this package is a prior. Each was set by eye, from pictures of simulated curves
beside real ones (`scripts/simulator_picture.py`), and none is fitted.
"""

from batdl.simulate.prior.campaigns import SimulatedCampaigns

__all__ = ["SimulatedCampaigns"]
