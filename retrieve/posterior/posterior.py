"""The result of a run, as it is stored and analysed. It needs neither the opacities nor the config's files."""

import io
import json
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from forward.basics.errors import ModelError, suggest
from forward.files.arrays import Damaged, open_hdf5

from ..errors import InputError, import_extra
from ..storage.folder import FORMAT_VERSION, POSTERIOR, write_atomically
from . import limits
from .display import Display
from .formats import migrate
from .formatting import Estimate, latex_text
from .modes import SIGMAS_OF_FORMAT_2, find_modes
from .scores import leave_out
from .statistics import weighted_quantiles

_ARRAYS = ("samples", "weights", "log_likelihood")
_GROUPS = ("prior", "data", "fit", "curves", "profiles", "derived", "given", "white")
_GROUPS_BY_MODE = ("fit", "curves", "profiles", "given", "white")
_NEGLIGIBLE_GAS = 0.1  # of H2O and CO together
_ROUNDING = 1e-5
_FIXED = 0.02  # a derived quantity that the whole prior moves by less than this share is fixed by the config


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """Weighted samples of the physical values. docs/outputs.md describes `info` and the groups of arrays."""

    names: list[str]
    samples: np.ndarray  # (sample, parameter)
    weights: np.ndarray  # sum to 1
    log_likelihood: np.ndarray
    config: str
    info: dict[str, Any]
    prior: dict[str, np.ndarray]
    data: dict[str, np.ndarray]
    fit: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    profiles: dict[str, np.ndarray]
    derived: dict[str, np.ndarray]  # by name, for each of the draws in fit["draws"]
    given: dict[str, np.ndarray] = field(default_factory=dict)
    white: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def load(cls, path: str | Path) -> "Posterior":
        """From a posterior.h5, or from the folder that holds one."""
        path = Path(path) / POSTERIOR if Path(path).is_dir() else Path(path)
        if not path.is_file():
            raise InputError(f"{path}: no such file; if the run is unfinished, `python -m retrieve status` shows it")
        try:
            with open_hdf5(path) as file:
                if "format_version" not in file.attrs:
                    raise InputError(f"{path}: is intact, but not a posterior of this program")
                if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                    raise InputError(f"{path} was written by a newer release (format {version}); upgrade to open it")
                arrays = {name: file[name][()] for name in _ARRAYS}
                groups: dict[str, Any] = {
                    group: {name: array[()] for name, array in file[group].items()}
                    for group in _GROUPS
                    if version >= 3 or group in file
                }
                names = list(file["names"].asstr())
                config = file["config"].asstr()[()]
                info = json.loads(file["info"][()])
            groups["derived"] = dict(zip(info["derived"], groups["derived"]["values"]))
            migrate(version, info, groups, config)
        except InputError:
            raise
        except ModelError as error:
            raise InputError(str(error)) from None
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(str(Damaged(path, error))) from None
        return cls(names=names, config=config, info=info, **arrays, **groups)

    def save(self, path: str | Path) -> None:
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["log_evidence"] = np.nan if self.log_evidence is None else self.log_evidence
            file.attrs["log_evidence_error"] = np.nan if self.log_evidence_error is None else self.log_evidence_error
            # Names that users chose are only ever values, so none can be mistaken for an HDF5 path.
            file.update(
                names=self.names, config=self.config, info=json.dumps(self.info | {"derived": list(self.derived)})
            )
            file.update({name: getattr(self, name) for name in _ARRAYS})
            for group in _GROUPS:
                arrays = (
                    {"values": np.array(list(self.derived.values()))} if group == "derived" else getattr(self, group)
                )
                file.create_group(group).update(arrays)
        write_atomically(Path(path), buffer.getvalue())

    def __repr__(self) -> str:
        evidence = "" if self.log_evidence is None else f", ln Z = {self.log_evidence:.2f}"
        return f"<Posterior '{self.info['name']}': {len(self.samples):,} samples of {', '.join(self.names)}{evidence}>"

    @property
    def log_evidence(self) -> float | None:
        return self.info["log_evidence"]

    @property
    def log_evidence_error(self) -> float | None:
        return self.info["log_evidence_error"]

    @property
    def best(self) -> dict[str, float]:
        """The sample of highest likelihood."""
        return dict(zip(self.names, self.samples[self.log_likelihood.argmax()].tolist()))

    def __getitem__(self, name: str) -> np.ndarray:
        """A parameter's samples. They are weighted: use them with `weights`, or use `draws`."""
        if name not in self.names:
            hint = "it is in `derived`" if name in self.derived else suggest(name, self.names)
            raise KeyError(f"no free parameter '{name}'; {hint}")
        return self.samples[:, self.names.index(name)]

    def quantile(self, name: str, q: ArrayLike = (0.16, 0.5, 0.84)) -> Any:
        """Quantiles of a parameter's physical value, or of a derived quantity."""
        if name not in self.names and name in self.derived:
            return np.quantile(self.derived[name], np.asarray(q, float))
        return weighted_quantiles(self[name], self.weights, q)

    def upper_limit(self, name: str, level: float = 0.95) -> float:
        """The value below which lies this share of the posterior. It depends on where the prior ends."""
        return float(self.quantile(name, level))

    def draws(self, count: int = 1000, seed: int = 0) -> np.ndarray:
        """Equally weighted samples, (count, parameter)."""
        return self.samples[np.random.default_rng(seed).choice(len(self.weights), count, p=self.weights)]

    def _display(self, name: str) -> Display:
        if name not in self.names:
            return Display(self.info["derived_units"].get(name) or "")
        about = self.info["parameters"][name]
        return Display.of(name, about["unit"], about["logarithmic"])

    def _on_priors_scale(self, name: str, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log10(values) if self.info["parameters"].get(name, {}).get("logarithmic") else values

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return tomllib.loads(self.config)

    @cached_property
    def _split(self) -> tuple[np.ndarray, list[int]]:
        if "mode" in self.info:
            return np.zeros(len(self.weights), np.intp), []
        if "mode_of_sample" in self.fit:
            return self.fit["mode_of_sample"], self.fit["parting"].tolist()
        # Earlier formats did not store them, and found them in this way.
        columns = [self._on_priors_scale(name, self[name]) for name in self.names]
        return find_modes(np.column_stack(columns), self.weights, SIGMAS_OF_FORMAT_2)

    @property
    def mode_weights(self) -> list[float]:
        """The share of the posterior in each of its modes, the heaviest first."""
        return np.bincount(self._split[0], self.weights).tolist()

    def mode(self, index: int) -> "Posterior":
        """One mode alone, with its own evidence, derived quantities and plots. 0 is the heaviest."""
        if not 0 <= index < len(self.mode_weights):
            raise IndexError(f"the modes are numbered from 0 to {len(self.mode_weights) - 1}")
        if len(self.mode_weights) == 1:
            return self
        own, weight, mark = self._split[0] == index, self.mode_weights[index], f"@{index}"
        drawn, weights = own[self.fit["draws"]], self.weights[own] / weight
        changes: dict[str, Any] = {name: getattr(self, name)[own] for name in _ARRAYS} | {"weights": weights}
        for group in _GROUPS_BY_MODE:
            arrays = getattr(self, group)
            changes[group] = {key: arrays.get(key + mark, array) for key, array in arrays.items() if "@" not in key}
        changes["fit"] |= {key: self.fit[key][drawn] for key in ("log_likelihood_points", "log_likelihood_phases")}
        changes["fit"] |= {"mode_of_sample": np.zeros(own.sum(), np.intp), "parting": np.empty(0, np.intp)}
        changes["fit"]["draws"] = (own.cumsum() - 1)[self.fit["draws"][drawn]]
        info = self.info | {"name": f"{self.info['name']}, mode {index}", "mode": index}
        info |= {
            "has_own_bands": "best" + mark in self.fit,
            "effective_samples": weight * self.info["effective_samples"],
        }
        info["log_evidence"] = None if self.log_evidence is None else self.log_evidence + math.log(weight)
        info["chi2_best"] = float(self.fit.get("chi2" + mark, self.info["chi2_best"]))
        info["chi2_plain"] = float(self.fit["chi2_plain" + mark]) if "chi2_plain" + mark in self.fit else None
        return replace(self, **changes, info=info, derived={name: each[drawn] for name, each in self.derived.items()})

    def limit(self, name: str) -> str | None:
        """What the data say of a parameter or a derived quantity, judged against its own prior.

        Parameters
        ----------
        name : str
            One of `names`, or a key of `derived`.

        Returns
        -------
        str or None
            None if it is measured. "upper" or "lower" if the data give only that limit, and "none" if they leave it
            at its prior. Where there are several modes, ask each `mode` too.
        """
        return self._open_sides(name).limit

    def _open_sides(self, name: str) -> limits.OpenSides:
        if name in self.names:
            return self._sides_of_parameters[name]
        if name not in self.derived:
            raise KeyError(f"no parameter or derived quantity '{name}'; {suggest(name, [*self.names, *self.derived])}")
        if len(self.derived[name]) < 5:
            return limits.NOT_MEASURED
        if name in self.info["derived_from"]:
            return self._sides_of_ratio(name)
        prior_draws = self._prior_of_derived(name)
        all_are_measured = all(sides == limits.MEASURED for sides in self._sides_of_parameters.values())
        if all_are_measured or not len(prior_draws) or self._is_fixed(name):
            return limits.MEASURED
        values = self.derived[name]
        if np.ptp(values) < _ROUNDING * np.abs(values).max():  # as a peak that symmetry holds at eclipse
            return limits.MEASURED
        posterior = limits.Marginal(values, np.ones(len(values)), min(self._effective_samples, len(values)))
        return limits.open_sides(posterior, limits.PriorMarginal(prior_draws))

    @cached_property
    def _effective_samples(self) -> float:
        return min(1 / (self.weights @ self.weights), self.info.get("effective_samples", math.inf))

    @cached_property
    def _sides_of_parameters(self) -> dict[str, limits.OpenSides]:
        if "samples" not in self.prior:  # of an unfinished run whose config is gone
            return dict.fromkeys(self.names, limits.MEASURED)
        found = {}
        for name, draws, bounds in zip(self.names, self.prior["samples"].T, self.prior["bounds"]):
            # The bounds of a clr gas are those of any mixing ratio, and its prior ends well before the lower.
            is_clr = self.info["parameters"][name]["prior"].startswith("clr")
            low, high = (math.nan, math.nan) if is_clr else self._on_priors_scale(name, bounds)
            prior = limits.PriorMarginal(self._on_priors_scale(name, draws), low, high)
            posterior = limits.Marginal(self._on_priors_scale(name, self[name]), self.weights, self._effective_samples)
            found[name] = limits.open_sides(posterior, prior)
        for index in self._split[1]:
            # One of the modes may run to the prior's end, but that does not make a limit of them all.
            if found[self.names[index]] != limits.NOT_MEASURED:
                found[self.names[index]] = limits.MEASURED
        return found

    def _sides_of_ratio(self, name: str) -> limits.OpenSides:
        """An elemental ratio is no better known than the parameters that set it."""
        sources = self.info["derived_from"][name]
        if len(sources) == 1:
            return self._sides_of_parameters[sources[0]]
        main_amount = sum(self.quantile(source, 0.5) for source in sources)
        unbounded = set()
        for gas, elements in self.info["other_carriers"].get(name, {}).items():
            if self._sides_of_parameters[gas].above and self.upper_limit(gas) > _NEGLIGIBLE_GAS * main_amount:
                unbounded.update(elements)
        water, monoxide = (self._sides_of_parameters[source] for source in sources)
        rule = limits.carbon_to_oxygen if name.endswith("C/O") else limits.metallicity
        return rule(water, monoxide, unbounded)

    def _prior_of_derived(self, name: str) -> np.ndarray:
        """Its values at draws from the prior. Files before format 3 have none."""
        values = self.prior["derived"][list(self.derived).index(name)]
        return values[np.isfinite(values)]

    def _is_fixed(self, name: str) -> bool:
        values = self._prior_of_derived(name)
        return bool(len(values) and np.ptp(np.quantile(values, [0.025, 0.975])) < _FIXED * abs(np.median(values)))

    @cached_property
    def _modes(self) -> list["Posterior"]:
        """Each by itself, if there are several."""
        return [self.mode(index) for index in range(len(self.mode_weights))] if len(self.mode_weights) > 1 else []

    def _differs_by_mode(self, name: str) -> bool:
        """Whether one median and interval would misstate it: it parts the modes, or some of them do not measure it."""
        if self.limit(name) is not None:
            return False
        parting = {self.names[index] for index in self._split[1]}
        if parting & {name, *self.info.get("derived_from", {}).get(name, ())}:
            return True
        return any(mode.limit(name) is not None for mode in self._modes)

    def _estimate(self, name: str) -> Estimate:
        if name in self.derived and len(self.derived[name]) < 5:
            return Estimate([0] * 5, "none")
        quantiles = self._display(name)(self.quantile(name, [0.05, 0.16, 0.5, 0.84, 0.95]))
        if name not in self.names and self._is_fixed(name):
            return Estimate(quantiles.tolist(), "fixed")
        return Estimate(quantiles.tolist(), "modes" if self._differs_by_mode(name) else self.limit(name))

    def _origin(self, name: str) -> str:
        """What a table says of its prior."""
        if name in self.names:
            return self.info["parameters"][name]["prior"]
        if self._is_fixed(name):
            return "fixed by the config"
        return "derived, extrapolated" if name in self.info["extrapolated"] else "derived"

    def _table(self, names: Sequence[str], latex: bool = False) -> list[list[str]]:
        """Headings and rows: the name, the unit, the prior, the whole posterior, and then any modes."""
        text = latex_text if latex else str
        headings = ["Parameter", "Unit", "Prior", "Posterior"]
        for index, weight in enumerate(self.mode_weights[: len(self._modes)]):
            headings.append(text(f"Mode {index} ({100 * weight:.0f} %)"))
        rows = [headings]
        for name in names:
            estimates = [each._estimate(name).text(latex) for each in (self, *self._modes)]
            display = self._display(name)
            label = text(name)
            if display.logarithmic:
                label = (r"$\log_{10}$ " if latex else "log10 ") + label
            rows.append([label, text(display.unit), text(self._origin(name)), *estimates])
        return rows

    def latex_table(self, names: Sequence[str] | None = None) -> str:
        """A tabular of medians with 68 % intervals, or of 95 % limits, in the form of the run's own table."""
        headings, *rows = self._table(names or self.names, latex=True)
        lines = [rf"\begin{{tabular}}{{{'l' * (len(headings) - 1)}}}", r"\hline"]
        lines += [" & ".join([headings[0], *headings[2:]]) + r" \\", r"\hline"]
        lines += [" & ".join([f"{{{name}}}" + f" ({unit})" * bool(unit), *rest]) + r" \\" for name, unit, *rest in rows]
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])

    def to_arviz(self) -> Any:
        """Equally weighted draws as one chain, with the log-likelihood of each "point" and of each "phase"."""
        arviz = import_extra("arviz", "to_arviz")
        draws = self.samples[self.fit["draws"]]
        return arviz.from_dict(
            posterior={name: draws[None, :, index] for index, name in enumerate(self.names)},
            log_likelihood={
                "point": self.fit["log_likelihood_points"][None],
                "phase": self.fit["log_likelihood_phases"][None],
            },
            observed_data={"point": self.data["value"]},
        )

    def loo(self, by: str = "point") -> dict[str, Any]:
        """The expected log predictive density with one "point", or one "phase", left out at a time.

        Gives "elpd", its "error", the "pointwise" terms, each term's "pareto_k", and how many are "unreliable".
        """
        efficiency = min(1.0, self.info["effective_samples"] / len(self.fit["draws"]))
        return leave_out(self.to_arviz, by, efficiency)
