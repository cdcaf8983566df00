"""One observation: its rows in a standard order, with what the config adds to its files."""

import json
import re
from dataclasses import dataclass, field, replace
from glob import glob
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.files.text import read_numbers
from forward.surface.orbit import ECLIPSE, LARGEST_LIKELY_PHASE, PHASE, TIME
from forward.system import ORBIT
from forward.wavelengths import FILTERS, edges_between

from ..config.load import Config, DataSource
from ..config.schema import ObservationSection
from ..errors import InputError
from .columns import PHASE_UNITS, plain_unit
from .reading import read_columns
from .roles import HARMONIC
from .table import place_in

MAX_COVARIANCE_ROWS = 20_000
TRUTH_MARK = "# truth: "

# `moment` is a phase or a time in days. A `width` (µm) of 0 and a `filter` of -1 mean that none was given.
ROW = np.dtype(
    [(name, float) for name in ("moment", "moment_width", "wavelength", "width", "value", "error_low", "error_high")]
    + [(name, np.int64) for name in ("filter", "file", "line")]
)


@dataclass(frozen=True, eq=False)
class Observation:
    name: str
    kind: str
    clock: int
    rows: np.ndarray  # of ROW, sorted by moment, then wavelength
    files: list[Path]
    filters: list[str]  # built-in names, or paths
    all_wavelengths: np.ndarray  # also those of rows that were left out, for guessing widths
    covariance: np.ndarray | None
    truth: dict[str, float] | None  # of simulated data
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # further columns, by row
    are_temperatures: bool = False

    @property
    def errors(self) -> np.ndarray:
        """The mean of each row's two."""
        return (self.rows["error_low"] + self.rows["error_high"]) / 2

    def place(self, row: int) -> str:
        return place_in(self.files[self.rows["file"][row]], self.rows["line"][row])

    def select(self, kept: np.ndarray) -> "Observation":
        covariance = None if self.covariance is None else self.covariance[np.ix_(kept, kept)]
        extras = {name: column[kept] for name, column in self.extras.items()}
        return replace(self, rows=self.rows[kept], covariance=covariance, extras=extras)


def _read_truth(path: Path, comments: list[str]) -> dict[str, float] | None:
    for comment in comments:
        if comment.startswith(TRUTH_MARK + "{"):
            try:
                return {str(name): float(value) for name, value in json.loads(comment.removeprefix(TRUTH_MARK)).items()}
            except (ValueError, TypeError):
                warn(f"{path.name}: its line of true values cannot be read, and is ignored")
    return None


def _fill_rows(rows: np.ndarray, columns: dict[str, np.ndarray], section: ObservationSection, path: Path) -> int:
    """Fill in what the columns give, and return the clock."""
    clock = TIME if "time" in columns and "phase" not in columns else PHASE
    clock = ECLIPSE if section.kind in ("transit", "eclipse") else clock
    own, other = ("time", "phase") if clock == TIME else ("phase", "time")
    if unused := [name for name in (other, f"{other}_width") if name in columns]:
        warn(f"{path.name}: the {own} is used, and {' and '.join(unused)} not")
    rows["moment"], rows["moment_width"] = columns.get(own, 0), columns.get(f"{own}_width", 0)
    rows["value"] = columns.get("value", 0)
    for side in ("error_low", "error_high"):
        rows[side] = columns[side] if side in columns else columns.get("error", 1)
    rows["wavelength"] = columns.get("wavelength", section.wavelength or np.nan)
    if section.wavelength and {"wavelength", "lower"} & columns.keys():
        raise InputError(f"{path}: both the file and the config give the wavelength; remove one")
    rows["width"] = np.nan_to_num(columns.get("width", 2 * columns.get("half_width", np.zeros(1))))
    if "lower" in columns:
        width = columns["upper"] - columns["lower"]
        rows["wavelength"] = np.where(np.isnan(width), rows["wavelength"], columns["lower"] + width / 2)
        rows["width"] = np.nan_to_num(width)
    return clock


def _widths_of_orders(rows: np.ndarray, path: Path) -> None:
    """Where spectra that follow each other in a file overlap, each one's bins meet its own neighbours."""
    order = np.argsort(rows["moment"], kind="stable")
    wavelength, steps = rows["wavelength"][order], np.diff(rows["wavelength"][order])
    same_moment = np.diff(rows["moment"][order]) == 0
    turns = same_moment & (steps * np.sign(np.median(steps[same_moment]) if same_moment.any() else 1) < 0)
    starts = np.flatnonzero(turns | ~same_moment) + 1
    runs = [np.sort(run) for run in np.split(wavelength, starts)]
    pairs = [(runs[at], runs[at + 1]) for at in np.flatnonzero(turns[starts - 1])]
    overlaps = [(max(a[0], b[0]), min(a[-1], b[-1])) for a, b in pairs if not np.isin(b, a).any()]
    if min(map(len, runs)) >= 3 and (overlaps := [ends for ends in overlaps if ends[0] < ends[1]]):
        for places in np.split(order, starts):
            places = places[np.argsort(rows["wavelength"][places])]
            rows["width"][places] = np.ptp(edges_between(rows["wavelength"][places]), axis=0)
        warn(
            f"{path.name}: two orders overlap from {overlaps[0][0]:g} to {overlaps[0][1]:g} µm and have no widths, so "
            "each one's bins are taken to meet its own neighbours"
        )


def _apply_section(rows: np.ndarray, section: ObservationSection, clock: int, name: str, period: float) -> None:
    """Apply the keys that stand in for columns."""
    to_orbits = PHASE_UNITS.get(plain_unit(section.phase_unit or "") or "orbits")
    if to_orbits is None:
        raise InputError(f"observation '{name}': unknown phase_unit; use one of {', '.join(PHASE_UNITS)}")
    if section.phase is not None:
        if section.kind != "phase_curve" or len(section.phase) != rows["file"].max() + 1:
            raise InputError(f"observation '{name}': 'phase' is for a phase curve, and needs one value for each file")
        if max(map(abs, section.phase)) > (1e6 if section.phase_unit else LARGEST_LIKELY_PHASE):
            raise InputError(f"observation '{name}': 'phase' looks like degrees; add phase_unit = \"deg\"")
        rows["moment"] = np.array(section.phase)[rows["file"]] * to_orbits
    if section.phase_width and (clock != PHASE or section.phase_width * to_orbits >= 1):
        raise InputError(
            f"observation '{name}': phase_width is for data given by phase, and is under one orbit; it is in "
            "phase_unit, or else in orbits"
        )
    if section.exposure and clock == PHASE and not period:
        raise InputError(f"observation '{name}': an exposure is in seconds, so data given by phase need orbit.period")
    per_second = 1 / 86400 / (period if clock == PHASE and period else 1)
    for column, key, factor in (
        ("moment_width", "phase_width", to_orbits),
        ("moment_width", "exposure", per_second),
        ("width", "width", 1),
    ):
        if given := getattr(section, key):
            if rows[column].any():
                raise InputError(f"observation '{name}': both the file and the config give the {key}; remove one")
            rows[column] = given * factor


def read_matrix(path: Path) -> np.ndarray:
    try:
        return np.load(path, allow_pickle=False).astype(float) if path.suffix == ".npy" else read_numbers(path)
    except (OSError, ValueError, EOFError, AttributeError) as error:
        raise InputError(f"{path}: cannot be read as a matrix: {error}") from None


def _read_covariance(path: Path, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The matrix of the kept rows. The file's follows the rows as they stand in the data, in plain ratios squared."""
    if len(rows) > MAX_COVARIANCE_ROWS:
        raise InputError(f"{path}: a covariance has the limit of {MAX_COVARIANCE_ROWS:,} rows; split the observation")
    matrix = read_matrix(path)
    if matrix.shape != (len(rows), len(rows)):
        raise InputError(
            f"{path}: has the shape {matrix.shape}, but needs a row and a column for each of {len(rows)} points"
        )
    matrix, errors = matrix[np.ix_(kept, kept)], rows["error_high"][kept]
    if (rows["error_low"][kept] != errors).any():
        raise InputError(f"{path}: a covariance cannot be combined with asymmetric errors")
    if not np.allclose(np.diag(matrix), errors**2, rtol=0.1, atol=0):
        if np.allclose(np.diag(matrix) * 1e-12, errors**2, rtol=0.1, atol=0):
            warn(f"{path.name} matches the errors if it is in ppm^2, and is taken so")
            matrix = matrix * 1e-12
        else:
            raise InputError(
                f"{path}: its diagonal is not the squares of the data's errors; check its unit and its order"
            )
    scaled = matrix / np.outer(errors, errors)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-5) or np.linalg.eigvalsh(scaled)[0] < 1e-10:
        raise InputError(f"{path}: a covariance must be finite, symmetric and positive definite")
    return (matrix + matrix.T) / 2


def _filter_source(name: str, folder: Path) -> str:
    short = "".join(filter(str.isalnum, name.lower())).removeprefix("builtin").removeprefix("spitzer").replace("ch", "")
    return short if short in FILTERS else str(folder / name)


def _files(config: Config, names: list[str]) -> list[Path]:
    """A name with * in it stands for all that match."""
    located = [config.locate(name) for name in names]
    patterns = [re.sub(r"[\[?]", r"[\g<0>]", name) for name in located]
    return [Path(file) for name, pattern in zip(located, patterns) for file in sorted(glob(pattern)) or [name]]


def _read_file(config: Config, source: DataSource, path: Path, filters: dict[str, int]) -> Observation:
    """Its rows as they stand. `filters` numbers those of all the observation's files."""
    section, (table, columns, names, are_temperatures) = source.section, read_columns(path, source.section)
    rows = np.zeros(len(table.lines), ROW)
    clock, rows["line"], rows["filter"] = _fill_rows(rows, columns, section, path), table.lines, -1
    if section.filter and any(names):
        raise InputError(f"observation '{source.name}': both the file and the config give the filter; remove one")
    if section.filter:
        rows["filter"] = filters.setdefault(_filter_source(section.filter, config.path.parent), len(filters))
    elif names:
        sources = {given: _filter_source(given, path.parent) for given in dict.fromkeys(names) if given}
        rows["filter"] = [filters.setdefault(sources[given], len(filters)) if given else -1 for given in names]
    if not (rows["width"].any() or section.width or filters or section.kind == "light_curve"):
        _widths_of_orders(rows, path)
    extras = {role: column for role, column in columns.items() if role.startswith(("regressor ", "visit", *HARMONIC))}
    truth = _read_truth(path, table.comments)
    return Observation(
        source.name, section.kind, clock, rows, [path], [], np.empty(0), None, truth, extras, are_temperatures
    )


def _kept(rows: np.ndarray, extras: dict[str, np.ndarray], source: DataSource, files: list[Path]) -> np.ndarray:
    """The rows that are neither NaN nor masked, in order."""
    name, missing, masked = source.name, np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for column in (*(rows[key] for key in ROW.names or () if ROW[key].kind == "f"), *extras.values()):
        missing |= np.isnan(column)
    if missing.any():
        first = place_in(Path(files[rows["file"][missing.argmax()]].name), rows["line"][missing.argmax()])
        warn(f"{name}: {missing.sum()} of {len(rows)} rows have NaN and are left out, the first at {first}")
    for ends in source.section.mask:
        masked |= (min(ends) <= rows["wavelength"]) & (rows["wavelength"] <= max(ends)) & ~missing
    if source.section.mask:
        warn(f"{name}: the mask leaves out {masked.sum()} of {len(rows)} rows")
    kept = np.flatnonzero(~(missing | masked))
    if not len(kept):
        raise InputError(f"{files[0]}: no rows are left after removing those with NaN and those under the mask")
    keys = ["moment", "moment_width", "wavelength", "width", "value", "error_low"]
    kept = kept[np.lexsort([column for key in keys[::-1] if np.ptp(column := rows[key][kept]) or key == "moment"])]
    if repeats := np.all([np.diff(rows[key][kept]) == 0 for key in ("moment", "wavelength", "value")], axis=0).sum():
        warn(f"{name}: {repeats} rows repeat another's phase, wavelength and value, and count as independent data")
    return kept


def read_observation(config: Config, source: DataSource) -> Observation:
    """As the files have it; `prepare` goes on from there."""
    section, name, files, filters = source.section, source.name, _files(config, source.section.file), dict[str, int]()
    if len(files) > len(section.file) and (section.phase is not None or section.covariance):
        raise InputError(
            f"observation '{name}': 'phase' and 'covariance' go by the order of the files, which a pattern does not "
            "state; list the files"
        )
    parts = [_read_file(config, source, path, filters) for path in files]
    if len({(part.clock, part.are_temperatures, tuple(sorted(part.extras))) for part in parts}) > 1:
        raise InputError(
            f"observation '{name}': its files differ in what their columns give; make them two observations"
        )
    for index, part in enumerate(parts):
        part.rows["file"] = index
    rows, first = np.concatenate([part.rows for part in parts]) if len(parts) > 1 else parts[0].rows, parts[0]
    extras = {key: np.concatenate([part.extras[key] for part in parts]) for key in first.extras}
    _apply_section(
        rows, section, first.clock, name, config.typical("orbit")[ORBIT.period] if "orbit" in config.model else 1
    )
    # Converting units leaves noise in the last digits, which must not tell equal bins apart.
    for column in ("wavelength", "width", "moment_width", *(["moment"] if first.clock == PHASE else [])):
        rows[column] = rows[column].round(11)
    kept, covariance = _kept(rows, extras, source, files), None
    if section.kind == "harmonics":
        extras["row"] = np.arange(len(rows))
    elif section.covariance and first.are_temperatures:
        raise InputError(f"observation '{name}': a covariance cannot be combined with brightness temperatures")
    elif section.covariance:
        covariance = _read_covariance(Path(config.locate(section.covariance)), rows, kept)
    wavelengths = np.unique(rows["wavelength"][np.isfinite(rows["wavelength"]) & (rows["filter"] < 0)])
    truth = next((part.truth for part in parts if part.truth), None)
    whole = replace(first, rows=rows, files=files, filters=list(filters), all_wavelengths=wavelengths, extras=extras)
    return replace(whole.select(kept), covariance=covariance, truth=truth)
