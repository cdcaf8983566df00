"""From what the regions are made of to the absorbers that a model needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..atmosphere import equilibrium
from ..atmosphere.chemistry import FILLERS, Chemistry
from ..atmosphere.species import ELECTRON, molecular_mass, spelling_in
from ..basics.errors import ModelError, warn
from ..system import Atmosphere
from . import absorbers, catalog
from .absorbers import Absorber
from .catalog import Entry, Source
from .segments import TableSegment, find_stretches
from .tables import GasTable, PairTable


@dataclass(frozen=True, kw_only=True)
class Opacity:
    """Where the tables are: "builtin:NAME", a public set, a file, a folder, or a list of those.

    `inert` gases need no table, and `partial` ones are transparent wherever their tables do not reach.
    """

    gases: Source | Sequence[Source]
    cia: Source | Sequence[Source] = ()
    inert: Sequence[str] = ()
    partial: Sequence[str] = ()


def _listed(sources: Source | Sequence[Source]) -> Sequence[Source]:
    return [sources] if isinstance(sources, str | Path) else sources


def needed_gases(
    opacity: Opacity, chemistries: Sequence[Chemistry], h_minus: bool, others: Sequence[str] = ()
) -> list[Entry[GasTable]]:
    """The tables of the gases that absorb, or else any one for its grid, under the names that the planet uses.

    `others` are gases that the planet has besides its chemistries'.
    """
    in_equilibrium = equilibrium.species()
    names = [*others, *(gas for each in chemistries for gas in each.free_gases), *in_equilibrium]
    entries = [
        replace(entry, subject=(spelling_in(entry.subject[0], names),))
        for entry in catalog.find_gases(_listed(opacity.gases))
    ]
    available = list(dict.fromkeys(entry.subject[0] for entry in entries))
    where = ", ".join(map(str, _listed(opacity.gases)))
    given = [*(gas for gas in others if gas not in FILLERS), *(gas for each in chemistries for gas in each.free_gases)]
    named = [gas for gas in given if gas in available or not (h_minus and gas in ("H", ELECTRON))]
    for chemistry in chemistries:
        if unknown := [gas for gas in chemistry.gases or () if gas not in in_equilibrium]:
            raise ModelError(f"the equilibrium table has no {', '.join(unknown)}; it has {', '.join(in_equilibrium)}")
        if chemistry.gases is not None:
            named += chemistry.gases
        elif chemistry.model == "equilibrium":
            found = [gas for gas in in_equilibrium if gas in available and gas not in opacity.inert]
            warn(f"of the gases in equilibrium, those with tables absorb: {', '.join(found)}; set 'gases' to choose")
            named += found
    needed = [gas for gas in dict.fromkeys(named) if gas not in opacity.inert]
    if missing := [gas for gas in needed if gas not in available]:
        raise ModelError(
            f"no opacity table for {', '.join(missing)} in {where} (found: {', '.join(available) or 'none'}); add "
            "one to opacity.gases, or list the gas in opacity.inert if it should only add mass"
        )
    for chemistry in (chemistry for chemistry in chemistries if chemistry.gases is not None):
        own = [*(chemistry.gases or ()), *chemistry.free_gases, *others]
        if extra := [gas for gas in needed if gas in in_equilibrium and gas not in own]:
            raise ModelError(
                f"{', '.join(extra)} absorbs in one region, and so would wherever it is in equilibrium; "
                "add it to every list of 'gases', or set it to 0 there"
            )
    if unknown := [gas for gas in opacity.inert if not molecular_mass(gas)]:
        raise ModelError(f"opacity.inert: '{unknown[0]}' is not a chemical formula")
    if unknown := [gas for gas in opacity.partial if gas not in needed]:
        raise ModelError(f"opacity.partial: {unknown[0]} is not among the gases that absorb, {', '.join(needed)}")
    if not entries:
        raise ModelError(f"no opacity tables in {where}")
    absorbing = catalog.distinct([entry for entry in entries if entry.subject[0] in needed])
    return absorbing or [replace(entries[0], subject=())]


def open_segments(entries: Sequence[Entry[GasTable]], partial: Sequence[str]) -> list[TableSegment]:
    """The tables' values are not read yet."""
    tables = [replace(entry.open(), gas="".join(entry.subject)) for entry in entries]
    stretches = find_stretches(sorted(tables, key=lambda table: table.gas), partial)
    return [stretch._replace(tables=tuple(table for table in stretch.tables if table.gas)) for stretch in stretches]


def needed_pairs(opacity: Opacity, species: Sequence[str]) -> list[Entry[PairTable]]:
    pairs = catalog.one_each([e for e in catalog.find_pairs(_listed(opacity.cia)) if set(e.subject) <= set(species)])
    if opacity.cia and not pairs:
        where = ", ".join(map(str, _listed(opacity.cia)))
        raise ModelError(f"{where}: no collision table for any pair of {', '.join(species)}")
    if not any(pair.subject == ("H2", "H2") for pair in pairs):
        warn('there is no H2-H2 collision-induced absorption; opacity.cia = "builtin:wasp43" would add it')
    return sorted(pairs, key=lambda pair: pair.subject)


def gather_absorbers(
    stretch: TableSegment, pairs: Sequence[PairTable], species: Sequence[str], atmosphere: Atmosphere
) -> list[Absorber]:
    grid = stretch.grid
    found = [absorbers.gas_absorber(table, grid, atmosphere.pressure) for table in stretch.tables]
    found += [absorbers.pair_absorber(pair, grid) for pair in pairs]
    if atmosphere.rayleigh:
        found += absorbers.rayleigh_absorbers(grid, species)
    if atmosphere.H_minus:
        if not {"H", ELECTRON} <= set(species):
            raise ModelError(
                'H_minus needs atomic hydrogen and electrons: give H and "e-", or use equilibrium chemistry'
            )
        found.append(absorbers.h_minus_absorber(grid))
    return found
