"""Which table is whose, among the files, folders, built-in sets and public sets that a user names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

from ..atmosphere.species import identity
from ..basics.errors import ModelError, warn
from ..sources import public
from ..sources.builtin import builtin_file
from . import bundled, exotransmit, hdf5, hitran, nemesis
from .labels import best_label, gas_in_label
from .tables import GasTable, PairTable

# A format is a module with `holds(path) -> "gas", "pair" or ""`, `identify(path) -> gas or None` and `read(path, gas)`.
FORMATS = {".h5": hdf5, ".hdf5": hdf5, ".kta": nemesis, ".dat": exotransmit}
_PICKLES = (".pickle", ".pkl", ".db")

Source = str | Path
Table = TypeVar("Table", GasTable, PairTable)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise ModelError(f"{path}: cannot be used as an opacity table: {error}") from None


@dataclass(frozen=True)
class Entry(Generic[Table]):
    """A table that has been found but not opened. Its subject is a gas, or the two of a pair."""

    subject: tuple[str, ...]
    path: Path
    reader: Callable[[], Table]
    download: public.Download | None = None

    def open(self) -> Table:
        if self.download:
            self.download.require()
        with _reading(self.path):
            return self.reader()


def _search(source: Source, examine: Callable[[Path, bool], list[Entry[Table]]]) -> list[Entry[Table]]:
    """`examine` is told whether the user named that one file. Subfolders give what the folder itself has not."""
    path = Path(source)
    if not path.is_dir():
        if not path.is_file():
            raise ModelError(f'{path}: no such file or folder; give a path, "builtin:wasp43" or {public.SET_NAMES}')
        return examine(path, True)
    files = [
        f for f in sorted(path.rglob("*")) if f.is_file() and not any(p[0] == "." for p in f.relative_to(path).parts)
    ]
    if (pickles := [f for f in files if f.suffix.lower() in _PICKLES and f.parent == path]) and examine is _examine_gas:
        if not any(file.suffix.lower() in FORMATS for file in files):
            raise _refuse_pickle(pickles[0])
        warn(str(_refuse_pickle(pickles[0])))
    top = [entry for file in files if file.parent == path for entry in examine(file, False)]
    nested = [entry for file in files if file.parent != path for entry in examine(file, False)]
    return top + [entry for entry in nested if _key(entry) not in set(map(_key, top))]


def _key(entry: Entry) -> frozenset:
    return frozenset(map(identity, entry.subject))


def _refuse_pickle(path: Path) -> ModelError:
    return ModelError(
        f"{path}: a pickle can run code when opened, so it is not read; use a TauREx .h5 or a HITRAN .cia"
    )


def _examine_gas(path: Path, named: bool) -> list[Entry[GasTable]]:
    if not (module := FORMATS.get(path.suffix.lower())):
        if named and path.suffix.lower() in _PICKLES:
            raise _refuse_pickle(path)
        if named:
            raise ModelError(f"{path}: not a known format of gas opacities; those are {', '.join(FORMATS)}")
        return []
    gas, holds = gas_in_label(path.stem), ""
    try:
        with _reading(path):
            holds = module.holds(path)
            gas = best_label(module.identify(path), gas)
    except ModelError as error:
        if named or (holds and gas and "isotope" in str(error)):
            raise
        if not gas:  # else it matters only if its gas is needed
            warn(str(error))
    if holds == "pair" and not named:
        return []
    if not gas and (holds or named):
        if holds != "gas":
            Entry(("",), path, partial(module.read, path, "")).open()  # it says what is wrong with the layout
        raise ModelError(
            f"{path}: neither its contents nor its name tell the gas; start its name with the formula, as in H2O_, "
            "Fe+_ or 13C-16O__, or move it away"
        )
    return [Entry((gas,), path, partial(module.read, path, gas))] if gas else []


def _examine_pair(path: Path, named: bool) -> list[Entry[PairTable]]:
    if named and path.suffix.lower() in _PICKLES:
        raise _refuse_pickle(path)
    module = hdf5 if FORMATS.get(path.suffix.lower()) is hdf5 else hitran
    try:
        with _reading(path):
            if not (named or path.suffix.lower() == ".cia" or (module is hdf5 and hdf5.holds(path) == "pair")):
                return []
            pair = module.identify_pair(path)
    except ModelError:
        if named or (not (pair := hitran.pair_in_name(path)) and module is hitran):
            raise
    return [Entry(pair, path, partial(module.read_pair, path))] if pair else []


def find_gases(sources: Sequence[Source]) -> list[Entry[GasTable]]:
    entries = []
    for source in sources:
        if bundle := builtin_file(source):
            gases = bundled.contents(bundle, "gases")
            entries += [Entry((gas,), bundle, partial(bundled.read_gas, bundle, gas)) for gas in gases]
        elif source in public.GAS_SETS:
            for gas, item in public.GAS_SETS[str(source)].items():
                entries.append(Entry((gas,), item.path, partial(FORMATS[item.path.suffix].read, item.path, gas), item))
        else:
            entries += _search(source, _examine_gas)
    return entries


def find_pairs(sources: Sequence[Source]) -> list[Entry[PairTable]]:
    entries = []
    for source in sources:
        if bundle := builtin_file(source):
            names = bundled.contents(bundle, "cia")
            entries += [Entry(tuple(n.split("-")), bundle, partial(bundled.read_pair, bundle, n)) for n in names]
        elif source == "hitran":
            for name, item in public.HITRAN.items():
                entries.append(Entry(tuple(name.split("-")), item.path, partial(hitran.read_pair, item.path), item))
        else:
            entries += _search(source, _examine_pair)
    return entries


def distinct(entries: Sequence[Entry[Table]]) -> list[Entry[Table]]:
    """Without those that were named twice."""
    return list({(_key(entry), entry.path.resolve()): entry for entry in entries}.values())


def one_each(entries: Sequence[Entry[PairTable]]) -> list[Entry[PairTable]]:
    chosen: dict[frozenset, Entry[PairTable]] = {}
    for entry in distinct(entries):
        if (first := chosen.setdefault(_key(entry), entry)) is not entry:
            raise two_tables("-".join(entry.subject), first.path, entry.path)
    return list(chosen.values())


def two_tables(subject: str, first: Path, second: Path) -> ModelError:
    return ModelError(f"two tables for {subject} over the same wavelengths: {first} and {second}; list only one")
