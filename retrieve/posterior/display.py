"""The form in which a quantity is printed and plotted. What is stored is always its physical value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Display(NamedTuple):
    unit: str
    logarithmic: bool = False
    factor: float = 1.0

    @classmethod
    def of(cls, name: str, unit: str, has_logarithmic_prior: bool) -> "Display":
        """Temperatures are in K and the model error in per cent. Others are log10 if their prior is logarithmic."""
        if name == "model_error":
            return cls("%", factor=100)
        return cls(unit, logarithmic=has_logarithmic_prior and unit != "K")

    def __call__(self, values: ArrayLike) -> np.ndarray:
        if not self.logarithmic:
            return self.factor * np.asarray(values)
        with np.errstate(divide="ignore"):
            return np.log10(values)
