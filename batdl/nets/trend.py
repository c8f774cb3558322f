"""Han's trend-matching loss."""

from __future__ import annotations

from torch import Tensor


def trend_features(x: Tensor) -> Tensor:
    """Each element's distance from its row's mean, over the mean such distance (eq. 15)."""
    distance = (x - x.mean(dim=-1, keepdim=True)).abs()
    return distance / distance.mean(dim=-1, keepdim=True).clamp_min(1e-6)


def trend_matching_loss(encodings: Tensor) -> Tensor:
    """Eq. 16 for (B, H), as a mean over all B² ordered pairs: twice the batch variance."""
    return 2 * trend_features(encodings.float()).var(dim=0, correction=0).mean()
