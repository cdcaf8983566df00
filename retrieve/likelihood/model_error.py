"""The model's own error: each channel's phase curve may depart from the model by a smooth curve."""

import numpy as np

# How the departure's variance is shared among the curve's mean and its first two harmonics.
_VARIANCE_SHARES = (0.55, 0.35, 0.10)
SHAPES = 2 * len(_VARIANCE_SHARES) - 1


def model_error_shapes(phases: np.ndarray) -> np.ndarray:
    """Linear terms (phase, SHAPES). With standard normal weights they make a curve of unit variance."""
    sizes = np.sqrt(_VARIANCE_SHARES)
    columns = [np.full(len(phases), sizes[0])]
    for order in range(1, len(sizes)):
        columns.append(sizes[order] * np.cos(2 * np.pi * order * phases))
        columns.append(sizes[order] * np.sin(2 * np.pi * order * phases))
    return np.column_stack(columns)
