"""Reads HITRAN collision-induced absorption (.cia).

Such a text file is a series of blocks. Each has a header line with the pair, its range of wavenumbers, its number of
rows and its temperature. Each row has a wavenumber in cm^-1, and the absorption in cm^5 per molecule^2.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..atmosphere.species import molecular_mass
from ..files.arrays import Damaged
from ..files.text import read_text
from .parsed_pairs import parsed_once
from .tables import PairBlock, PairTable

# The prefixes eq- and n- stand for the equilibrium and the normal mixture of ortho and para hydrogen.
_HEADER = re.compile(r"\s*(?:eq-|n-)?(?P<first>[A-Za-z]\w*?)\s*-+\s*(?:eq-|n-)?(?P<second>[A-Za-z]\w*)\s+(?P<rest>.*)")
_ROW_COUNT_COLUMNS = slice(40, 47)
_TEMPERATURE_COLUMNS = slice(47, 54)
_LONGEST_HEADER = 500  # characters
_IMPOSSIBLE_ABSORPTION = 1e-30  # cm^5 per molecule^2


class _Header(NamedTuple):
    pair: tuple[str, str]
    rows: int
    temperature: float  # K


def _parse_header(line: str) -> _Header:
    match = _HEADER.match(line)
    if not match:
        raise ValueError(f"expected a block's header, but found '{line.strip()[:40]}'")
    pair = (match["first"], match["second"])
    fields = match["rest"].split()
    try:
        return _Header(pair, int(fields[2]), float(fields[3]))
    except (ValueError, IndexError):  # Wide numbers run together, but their columns are fixed.
        return _Header(pair, int(line[_ROW_COUNT_COLUMNS]), float(line[_TEMPERATURE_COLUMNS]))


def identify_pair(path: Path) -> tuple[str, str]:
    """The two gases that the file's first header names."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        line = file.readline(_LONGEST_HEADER)
    if len(line) < _LONGEST_HEADER and not line.endswith("\n"):
        raise Damaged(path, "it ends within its first line")
    return _parse_header(line).pair


def pair_in_name(path: Path) -> tuple[str, str] | None:
    """The two gases with which the file's name starts, as in H2-He_2011.cia, or None."""
    match = re.match(r"([A-Za-z0-9]+)-([A-Za-z0-9]+)", path.name)
    if match and molecular_mass(match[1]) and molecular_mass(match[2]):
        return match[1], match[2]
    return None


def _parse_blocks(path: Path) -> list[PairBlock]:
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    blocks = []
    header_line = 0
    while header_line < len(lines):
        header = _parse_header(lines[header_line])
        next_header_line = header_line + 1 + header.rows
        if header.rows < 1 or next_header_line > len(lines):
            raise Damaged(path, f"its block at {header.temperature:g} K is cut short")
        rows = np.loadtxt(lines[header_line + 1 : next_header_line], usecols=(0, 1), ndmin=2)
        wavenumber, absorption = rows[np.argsort(rows[:, 0])].T
        if not np.isfinite(rows).all() or np.abs(absorption).max() > _IMPOSSIBLE_ABSORPTION:
            raise ValueError(f"its block at {header.temperature:g} K has values that cannot be in cm^5 per molecule^2")
        blocks.append(PairBlock(header.temperature, wavenumber, absorption))
        header_line = next_header_line
    return blocks


def read_pair(path: Path) -> PairTable:
    """All the blocks of a file."""
    return PairTable(identify_pair(path), path, parsed_once(path, _parse_blocks))
