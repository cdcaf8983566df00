"""Priors on several parameters at once: ordered values, and centred log-ratios (clr) of abundances.

Both are continuous, one-to-one maps of the unit cube, so none of its volume is wasted.
"""

import math
from dataclasses import dataclass

import numpy as np

from .distributions import Prior


def descending(u: np.ndarray) -> np.ndarray:
    """Turn uniform numbers (..., n) into the order statistics of n uniform draws, the largest first.

    The largest of k uniform numbers is distributed as u^(1/k), and the other k − 1 are uniform below it.
    """
    remaining = np.arange(u.shape[-1], 0, -1)
    return np.cumprod(u ** (1 / remaining), axis=-1)


@dataclass(frozen=True)
class CentredLogRatio(Prior):
    """A prior that is uniform in the centred log-ratios of several gases and of the filler (Benneke & Seager 2012).

    No component is favoured, so any of them may make up most of the atmosphere. It is a joint prior, and has no
    `quantile`: give it to each of the gases, and list those among the ``compositions`` of a `PriorTransform`.

    Parameters
    ----------
    floor : float
        No component has less than this times the abundance of the most abundant.

    Raises
    ------
    ValueError
        If `floor` does not lie between 1e-100 and 1.
    """

    floor: float
    logarithmic = True

    def __post_init__(self) -> None:
        if not 1e-100 < self.floor < 1:
            raise ValueError("clr takes the smallest abundance, between 0 and 1, as in clr = 1e-12")

    @property
    def support(self) -> tuple[float, float]:
        """The bounds of any mixing ratio, 0 and 1."""
        return 0.0, 1.0

    def abundances(self, u: np.ndarray) -> np.ndarray:
        """The gases' mixing ratios at one point of the unit cube.

        Parameters
        ----------
        u : numpy.ndarray
            One number from 0 to 1 for each gas.

        Returns
        -------
        numpy.ndarray
            The volume mixing ratio of each gas. The filler has the rest.

        Notes
        -----
        Log-ratios to the filler are linear in the centred ones, so they are uniform too, over the set whose spread is
        at most 1 in units of ln(1 / floor). With m gases to come, a spread r leaves a volume of 1 + m (1 − r). So each
        gas in turn has a density like a trapezium: it is flat within the spread so far, and falls linearly to 1 in
        a wing on either side. This inverts that distribution.
        """
        # The range of the log-ratios so far. The filler's is 0.
        lowest = 0.0
        highest = 0.0
        log_ratios = []
        gases_to_come = len(u)
        for share in u.tolist():
            gases_to_come -= 1
            spread = highest - lowest
            wing_width = 1 - spread
            flat_density = 1 + gases_to_come * wing_width
            wing_mass = wing_width * (1 + flat_density) / 2
            total_mass = 2 * wing_mass + spread * flat_density
            mass_below = share * total_mass
            mass_to_nearer_end = min(mass_below, total_mass - mass_below)
            if mass_to_nearer_end >= wing_mass:
                log_ratio = lowest + (mass_below - wing_mass) / flat_density
            else:
                # Within a distance d of a wing's end lies the mass d + m d² / 2. This root holds for m = 0 too.
                distance = 2 * mass_to_nearer_end / (1 + math.sqrt(1 + 2 * gases_to_come * mass_to_nearer_end))
                log_ratio = highest - 1 + distance if share < 0.5 else lowest + 1 - distance
            lowest = min(lowest, log_ratio)
            highest = max(highest, log_ratio)
            log_ratios.append(log_ratio)
        ratios_to_filler = self.floor ** -np.array(log_ratios)
        return ratios_to_filler / (1 + ratios_to_filler.sum())
