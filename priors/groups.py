"""Priors on several parameters at once. Both are continuous, one-to-one maps of the cube, so no volume is wasted."""

import math
from dataclasses import dataclass

import numpy as np

from .distributions import Prior


def descending(u: np.ndarray) -> np.ndarray:
    """Uniform numbers (..., n), made into uniform numbers in falling order: the order statistics of n draws."""
    return np.cumprod(u ** (1 / np.arange(u.shape[-1], 0, -1)), axis=-1)


@dataclass(frozen=True)
class CentredLogRatio(Prior):
    """Uniform in the centred log-ratios of several gases and of the filler (Benneke & Seager 2012).

    No component is favoured, and none has less than `floor` times the abundance of the most abundant.
    """

    floor: float
    logarithmic = True

    def __post_init__(self) -> None:
        if not 1e-100 < self.floor < 1:
            raise ValueError("clr takes the smallest abundance, between 0 and 1, as in clr = 1e-12")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def abundances(self, u: np.ndarray) -> np.ndarray:
        """The gases' mixing ratios (n) for one point of the cube; the filler has the rest.

        Log-ratios to the filler are linear in the centred ones, so they are uniform too, over the set whose
        spread is at most 1 in units of ln(1 / floor). With m gases to come, a spread r leaves a volume of
        1 + m (1 - r). So each gas in turn has a density that is flat within the spread so far, and falls linearly
        outside it; this inverts that distribution.
        """
        lowest = highest = 0.0
        logs = []
        for to_come, share in zip(range(len(u) - 1, -1, -1), u.tolist()):
            spread = highest - lowest
            room = 1 - spread
            peak = 1 + to_come * room
            wing = room * (1 + peak) / 2
            mass = share * (2 * wing + spread * peak)
            from_end = min(mass, 2 * wing + spread * peak - mass)
            if from_end >= wing:
                log = lowest + (mass - wing) / peak
            else:
                inwards = 2 * from_end / (1 + math.sqrt(1 + 2 * to_come * from_end))
                log = highest - 1 + inwards if share < 0.5 else lowest + 1 - inwards
            lowest, highest = min(lowest, log), max(highest, log)
            logs.append(log)
        ratios = self.floor ** -np.array(logs)
        return ratios / (1 + ratios.sum())
