"""The layers that the data do not see, from the contribution functions (region, layer, band).

Layers run from the top down. Each function returns a mask, (region, layer).
"""

import numpy as np

_UNSEEN = 0.02  # layers are unseen if together they give under this share of every band's light


def _is_unseen(cumulative_shares: np.ndarray) -> np.ndarray:
    if not cumulative_shares.size:  # a transit alone has no bands of emission to judge by
        return np.zeros(cumulative_shares.shape[:2], bool)
    return cumulative_shares.max(axis=-1) < _UNSEEN


def too_high_to_see(contributions: np.ndarray) -> np.ndarray:
    """Whether next to no light comes from a layer and all those above it."""
    return _is_unseen(contributions.cumsum(axis=1))


def too_deep_to_see(contributions: np.ndarray) -> np.ndarray:
    """Whether next to no light comes from a layer and all those below it."""
    from_the_bottom = contributions[:, ::-1].cumsum(axis=1)
    return _is_unseen(from_the_bottom[:, ::-1])
