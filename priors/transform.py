"""The unit cube to physical values."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .distributions import Normal, Prior, Uniform
from .groups import CentredLogRatio, descending


class PriorTransform:
    """Call it with points of the unit cube, (..., parameters).

    Each list of indices in `ordered` shares one prior and comes out in falling order. Each in `compositions`
    shares one `CentredLogRatio`.
    """

    def __init__(
        self, priors: Sequence[Prior], ordered: Sequence[Sequence[int]] = (), compositions: Sequence[Sequence[int]] = ()
    ) -> None:
        for group in [*ordered, *compositions]:
            if len({priors[index] for index in group}) > 1:
                raise ValueError("the parameters of an ordered or clr group must all have the same prior")
        self._ordered = [np.array(group) for group in ordered]
        self._compositions = []
        for index, prior in enumerate(priors):
            if isinstance(prior, CentredLogRatio):
                own = next((group for group in compositions if index in group), [index])
                self._compositions += [(prior, np.array(own))] if index == own[0] else []
        self._normals = [(index, prior) for index, prior in enumerate(priors) if isinstance(prior, Normal)]
        # Uniform and log-uniform priors are nearly all, and take the same few array operations together.
        ends = np.zeros((len(priors), 2))
        self._logarithmic = np.array([isinstance(prior, Uniform) and prior.logarithmic for prior in priors], bool)
        for index, prior in enumerate(priors):
            if isinstance(prior, Uniform):
                ends[index] = [math.log(end) for end in prior.support] if prior.logarithmic else prior.support
        self._start, self._span = ends[:, 0].copy(), ends[:, 1] - ends[:, 0]
        self._lowest, self._highest = np.array([prior.support for prior in priors]).reshape(-1, 2).T.copy()

    def __call__(self, cube: ArrayLike) -> np.ndarray:
        u = np.asarray(cube, float)
        if u.shape[-1:] != self._start.shape:
            raise ValueError(f"expected {len(self._start)} coordinates, but the shape is {u.shape}")
        if self._ordered:
            u = u.copy()
            for group in self._ordered:
                u[..., group] = descending(u[..., group])
        x = self._start + self._span * u
        np.exp(x, out=x, where=self._logarithmic)
        for index, normal in self._normals:
            x[..., index] = normal.quantile(u[..., index])
        for prior, group in self._compositions:
            x[..., group] = (
                prior.abundances(u[group]) if u.ndim == 1 else np.apply_along_axis(prior.abundances, -1, u[..., group])
            )
        return np.minimum(np.maximum(x, self._lowest), self._highest)  # rounding must not cross a bound
