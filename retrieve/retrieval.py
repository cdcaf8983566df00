"""A config, its data and its model, as the two functions that a sampler needs."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from forward import Model, ModelError, Unphysical
from forward.basics.errors import warn
from forward.transfer.packing import Allocator, allocate_privately

from .config.load import Config, load_config
from .data.observation import read_observation
from .data.points import Dataset, Points
from .errors import Faults, InputError, noting
from .likelihood.joint import Likelihood
from .plausibility import check_plausibility

MAX_THREADS = 1024


def build_model(config: Config, **arguments: object) -> Model:
    try:
        return Model(**config.model, **arguments)  # type: ignore[arg-type]
    except ModelError as error:
        raise InputError(f"{config.path}: {error}") from None


def read_observations(config: Config) -> list[Dataset]:
    """The config's data. Raises with the faults of both the config and its files."""
    faults, observations = Faults(), []
    if not config.raw.get("observations"):
        config.faults.add("observations", 'there are none; add [[observations]] with file = "..."')
    for source in config.sources:
        with faults.at():
            observations.append(read_observation(config, source))
    config.raise_faults(faults)
    datasets = []
    for source in config.sources:
        with faults.at():
            datasets.append(Dataset.of(config, source, observations.pop(0)))
    faults.raise_any()
    return datasets


class Retrieval:
    """Make one with `from_toml`. Public are `names`, `prior_transform`, `log_likelihood`, `predict`, `data`,
    `rejections` and `notes`."""

    def __init__(
        self,
        config: Config,
        observations: list[Dataset],
        threads: int = 1,
        allocate: Allocator = allocate_privately,
    ) -> None:
        if not 1 <= threads <= MAX_THREADS:
            raise InputError(f"threads must be from 1 to {MAX_THREADS}")
        self.config, self.parameters, self.points = config, config.parameters.free, Points(observations)
        self.names = [parameter.name for parameter in self.parameters]
        self.notes: list[str] = []  # what was assumed or left out while loading
        self.rejections: Counter[str] = Counter()  # unphysical draws so far, by cause
        self._transform = config.parameters.transform()
        self.model = build_model(config, threads=threads, _observe=self.points.observe, _allocate=allocate)
        points = self.points
        try:
            self.observer = self.model.observer(points.observables)
            self.likelihood = Likelihood(config, points, self.model, self.observer)
        except ModelError as error:
            raise InputError(f"{config.path}: {error}") from None
        check_plausibility(config, points, self.model, self.likelihood)

    @classmethod
    def from_toml(cls, path: str | Path, *, threads: int = 1) -> "Retrieval":
        """Load a config, its data and its opacities. `threads` share out the wavelengths of each likelihood."""
        problem = load_retrieval(path, threads)
        for note in problem.notes:
            warn(note)
        return problem

    def _vector(self, x: ArrayLike) -> np.ndarray:
        vector = np.ascontiguousarray(x, float)
        if vector.shape != (len(self.names),):
            raise ValueError(
                f"expected {len(self.names)} values, in the order of `names`, but the shape is {vector.shape}"
            )
        return vector

    def prior_transform(self, u: ArrayLike) -> np.ndarray:
        """Points of the unit cube, (..., parameters), as physical values."""
        return self._transform(u)

    def log_likelihood(self, x: ArrayLike) -> float:
        """ln L of physical values; -inf if they describe no atmosphere. A NaN raises FloatingPointError."""
        vector = self._vector(x)
        try:
            value = self.likelihood(vector, self.observer(vector))
        except Unphysical as cause:
            self.rejections[cause.args[0]] += 1
            return -math.inf
        if not value < math.inf:
            raise FloatingPointError("the likelihood is NaN")
        return value

    def predict(self, x: ArrayLike) -> np.ndarray:
        """The model of each point of `data`, with its observation's offset and scale, or its best baseline."""
        vector = self._vector(x)
        return self.likelihood.as_observed(vector, self.observer(vector))

    @property
    def data(self) -> dict[str, np.ndarray]:
        """The points, sorted by observation, phase or time ("moment") and wavelength."""
        rows = [observation.rows for observation in self.points.observations]
        columns = {
            key: np.concatenate([own[key] for own in rows])
            for key in ("moment", "wavelength", "error_low", "error_high")
        }
        return {
            "observation": np.arange(len(rows)).repeat(list(map(len, rows))),
            "value": self.likelihood.values,
            **columns,
        }

    def physical_draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, Counter[str]]:
        """Up to `count` draws from the prior that describe an atmosphere, and why the others were refused."""
        kept: list[np.ndarray] = []
        refused: Counter[str] = Counter()
        globe = self.model.globe
        for _ in range(max(50 * count, 20_000)):
            x = self.prior_transform(rng.random(len(self.names)))
            try:
                next(globe.columns(globe.layout.values(x), True, True, 1))
                self.likelihood.require_physical(x)
            except Unphysical as cause:
                refused[cause.args[0]] += 1
                continue
            kept.append(x)
            if len(kept) == count:
                break
        if not kept:
            raise InputError(
                f"{self.config.path}: every draw from the priors is unphysical ({', '.join(refused)}); mend them"
            )
        return np.array(kept), refused


def load_retrieval(
    path: str | Path, threads: int = 1, allocate: Allocator = allocate_privately, text: str | None = None
) -> Retrieval:
    """As `Retrieval.from_toml`, but the warnings are only kept, in `notes`."""
    notes: list[str] = []
    with noting(notes):
        config = load_config(path, text=text)
        problem = Retrieval(config, read_observations(config), threads, allocate)
    problem.notes = notes
    return problem
