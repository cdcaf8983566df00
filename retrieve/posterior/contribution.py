"""The layers that the data do not see, from the contribution functions."""

import numpy as np

from .posterior import Posterior

_UNSEEN = 0.02  # of any channel's light comes from below the top of the unseen layers


def unseen_layers(posterior: Posterior, above: bool = False) -> np.ndarray:
    """(region, layer): whether next to none of any channel's light comes from there and below, or from above."""
    shares, order = posterior.profiles["contribution"], slice(None, None, 1 if above else -1)
    return shares[:, order].cumsum(axis=1)[:, order].max(axis=-1, initial=0 if shares.size else 1) < _UNSEEN
