"""Reads a config, and gathers all of its faults."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from forward import Chemistry, Grid, ModelError, Opacity
from forward.basics.quantities import Free, Number
from forward.files.text import read_text
from forward.globe import check_regions
from forward.opacity.catalog import Entry, find_gases, find_pairs
from forward.opacity.loading import needed_gases, open_segments
from forward.opacity.tables import GasTable
from forward.sources import public
from forward.sources.builtin import PREFIX
from forward.surface.grid import ALL, load_fields
from forward.system import System
from forward.wavelengths import WavelengthGrid

from ..errors import Faults, InputError
from ..samplers import check_settings
from .coupling import Couplings
from .parameters import Parameters
from .regions import RegionReader
from .schema import (
    MAX_OBSERVATIONS,
    NUISANCES,
    PARTS,
    SECTIONS,
    GridSection,
    LikelihoodSection,
    ObservationSection,
    OpacitySection,
    SamplerSection,
    validate,
    why_unknown,
)

_MAX_CONFIG_BYTES = 1 << 20

# The keys that say when the planet is where. With the two radii, they place the eclipse and the transit.
TIMING_KEYS = tuple(
    f"orbit.{key}" for key in ("eccentricity", "omega", "inclination", "period", "t0", "semi_major_axis")
)
ECLIPSE_KEYS = ("star.radius", "planet.radius", *TIMING_KEYS)


@dataclass
class DataSource:
    name: str
    section: ObservationSection
    nuisances: dict[str, Number | None]


@dataclass
class Config:
    """Complete only if `faults` is empty."""

    path: Path
    text: str
    raw: dict[str, Any]
    faults: Faults
    parameters: Parameters
    couplings: Couplings = field(init=False)
    model: dict[str, Any] = field(default_factory=dict)  # the arguments of `forward.Model`
    chemistries: list[Chemistry] = field(default_factory=list)
    sources: list[DataSource] = field(default_factory=list)
    model_error: Number = 0.0
    sampler: SamplerSection = field(default_factory=SamplerSection)

    def locate(self, name: str) -> str:
        """A path in the config is relative to the config."""
        if name.startswith(PREFIX):
            return name
        return str(Path.home() / name[2:] if name.startswith("~/") else self.path.parent / name)

    def locate_source(self, name: str) -> str:
        """Of tables or a star. A file or folder prevails over the public set of its name, unless it is the cache's."""
        path = Path(self.locate(name))
        if name not in public.NAMES:
            return self.locate(name)
        return (
            str(path.absolute()) if path.exists() and path.resolve().parent != public.cache_folder().resolve() else name
        )

    def typical(self, name: str) -> np.ndarray:
        """A part's numbers, with each prior's `value`, or else its median."""
        free, numbers = self.parameters.free, [number for _, number, _ in self.model[name].numbers()]
        fitted = [free[number.index].fitted if isinstance(number, Free) else None for number in numbers]
        return np.array([each.typical if each else number for each, number in zip(fitted, numbers)], float)

    def typical_system(self) -> System:
        return System(self.typical("star"), self.typical("planet"), self.typical("orbit"))

    def fitted_among(self, keys: Sequence[str]) -> list[str]:
        """Those of these keys, such as "orbit.t0", that have priors."""
        return [parameter.place for parameter in self.parameters.free if parameter.place in keys]

    def values_to_set(self, keys: Sequence[str], system: System) -> str:
        """Advice on the `value` that each fitted one of these keys needs, to make this system the typical one."""
        advice = []
        for key in self.fitted_among(keys):
            section, name = key.split(".")
            position = getattr(self.model[section].positions(), name)
            advice.append(f"{key} value = {getattr(system, section)[position]:.12g}")
        return ", ".join(advice)

    def gas_tables(self) -> list[Entry[GasTable]]:
        grid, regions, atmosphere = self.model.get("grid"), self.model["regions"], self.model["atmosphere"]
        others = list(load_fields(grid, regions[ALL], atmosphere).gases) if grid and ALL in regions else []
        return needed_gases(self.model["opacity"], self.chemistries, atmosphere.H_minus, others)

    def tables_grid(self) -> WavelengthGrid:
        stretches = open_segments(self.gas_tables(), self.model["opacity"].partial)
        return WavelengthGrid.joined([stretch.grid for stretch in stretches])

    def raise_faults(self, others: Faults | None = None) -> None:
        """Report the config's faults with those of the files that it names, if there are any."""
        faults = Faults()
        faults.found = [f"{self.path}: {fault}" for fault in self.faults.found] + (others.found if others else [])
        if faults.found and (opacity := self.model.get("opacity")):  # else building the model will find these
            with faults.at(f"{self.path}: opacity.gases"):
                if self.chemistries and "atmosphere" in self.model:
                    self.tables_grid()
                find_gases(opacity.gases)
            with faults.at(f"{self.path}: opacity.cia"):
                find_pairs(opacity.cia)
        faults.raise_any()


def _parse(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        text = read_text(path)
    except ModelError as error:
        raise InputError(str(error)) from None
    if len(text) > _MAX_CONFIG_BYTES:
        raise InputError(f"{path}: larger than the limit of 1 MiB for a config; is it the right file?")
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip()[:100] if line else ""
        hints = {
            r"\\": "write paths with /, or in single quotes",
            r"[“”‘’]": "use plain quotes",
            r"[=,\[]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
            r"=\s*[A-Za-z]": "text needs quotes, and true and false are in lower case",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, shown)), "mend that line")
        raise InputError(f"{path}: not valid TOML: {error}: {shown!r}; {hint}") from None


def _read_part(config: Config, name: str) -> None:
    section = validate(SECTIONS[name], config.raw.get(name, {}), name, config.faults)
    given = config.raw.get(name) if isinstance(config.raw.get(name), dict) else {}
    numbers = {
        key: config.parameters.read(
            given[key], quantity, f"{name}.{key}", key if name == "geometry" else f"{name}_{key}"
        )
        for key, quantity in PARTS[name].quantities().items()
        if given and key in given
    }
    if section is None or None in numbers.values():
        return
    arguments: dict[str, Any] = dict(section) | numbers
    if arguments.get("spectrum"):
        arguments["spectrum"] = config.locate_source(arguments["spectrum"])
    with config.faults.at(name):
        config.model[name] = PARTS[name](**arguments)
    if name == "orbit" and numbers.get("eccentricity", 0) != 0 and "omega" not in numbers:
        config.faults.add("orbit.omega", "is missing, and an eccentric orbit needs it")


def _read_surface(config: Config) -> None:
    """The grid, if there is one, and the regions."""
    faults, model, geometry = config.faults, config.model, config.raw.get("geometry")
    before, surface = len(faults.found), geometry.get("surface") if isinstance(geometry, dict) else None
    if "grid" in config.raw:
        surface = "grid"
        if section := validate(GridSection, config.raw["grid"], "grid", faults):
            model["grid"] = Grid(file=config.locate(section.file), gases=section.gases)
    config.couplings = Couplings(config.raw.get("regions", {}), surface, faults)
    reader = RegionReader(config.couplings, model.get("atmosphere"), config.parameters, faults, config.locate)
    model["regions"], config.chemistries = reader.read(), reader.chemistries
    if len(faults.found) == before and model["regions"] and "geometry" in model:
        with faults.at("regions"):
            check_regions(model["regions"], model["geometry"], model.get("grid"))


def _read_sources(config: Config) -> None:
    entries = config.raw.get("observations", [])
    if not isinstance(entries, list) or len(entries) > MAX_OBSERVATIONS:
        config.faults.add("observations", f"give each as [[observations]], up to the limit of {MAX_OBSERVATIONS}")
        return
    for number, entry in enumerate(entries, 1):
        place = f"observations[{number}]"
        if section := validate(ObservationSection, entry, place, config.faults):
            name = section.name or Path(section.file[0]).stem.replace("*", "")
            for key, objection in section.objections():
                config.faults.add(f"{place}.{key}", objection)
            if any(source.name == name for source in config.sources):
                config.faults.add(f"{place}.name", f"'{name}' is used twice; give each observation its own name")
            nuisances = {
                key: config.parameters.read(getattr(section, key), quantity, f"{place}.{key}", f"{name}_{key}")
                for key, quantity in NUISANCES.items()
            }
            config.sources.append(DataSource(name, section, nuisances))


def load_config(
    path: str | Path, use_values: bool = False, with_observations: bool = True, text: str | None = None
) -> Config:
    """With `use_values`, each prior is replaced by its `value`. A `text` stands in for the file's."""
    faults = Faults()
    text, raw = _parse(Path(path)) if text is None else (text, tomllib.loads(text))
    config = Config(Path(path), text, raw, faults, Parameters(faults, use_values))
    known = [*SECTIONS, "regions"]
    for key in config.raw:
        if key not in known:
            faults.add(key, why_unknown(key, known))
    for name in PARTS:
        _read_part(config, name)
    if opacity := validate(OpacitySection, config.raw.get("opacity", {}), "opacity", faults):
        gases, cia = ([config.locate_source(source) for source in sources] for sources in (opacity.gases, opacity.cia))
        config.model["opacity"] = Opacity(gases=gases, cia=cia, inert=opacity.inert, partial=opacity.partial)
    _read_surface(config)
    if with_observations:
        _read_sources(config)
    if errors := validate(LikelihoodSection, config.raw.get("likelihood", {}), "likelihood", faults):
        ((key, quantity),) = errors.quantities.items()
        config.model_error = config.parameters.read(errors.model_error, quantity, f"likelihood.{key}", key) or 0.0
    config.sampler = validate(SamplerSection, config.raw.get("sampler", {}), "sampler", faults) or config.sampler
    with faults.at("sampler"):
        check_settings(config.sampler, len(config.parameters.free))
    with faults.at():
        config.parameters.transform()
    return config
