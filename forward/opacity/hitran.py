"""HITRAN collision-induced absorption (.cia): blocks of a header line and rows of cm^-1, cm^5 per molecule^2."""

import re
from pathlib import Path

import numpy as np

from ..atmosphere.species import molecular_mass
from ..files.arrays import Damaged
from ..files.text import read_text
from .tables import PairBlock, PairTable

_HEADER = re.compile(r"\s*(?:eq-|n-)?([A-Za-z]\w*?)\s*-+\s*(?:eq-|n-)?([A-Za-z]\w*)\s+(.*)")


def _parse_header(line: str) -> tuple[tuple[str, str], int, float]:
    match = _HEADER.match(line)
    if not match:
        raise ValueError(f"expected a block's header, but found '{line.strip()[:40]}'")
    try:
        fields = match[3].split()
        return (match[1], match[2]), int(fields[2]), float(fields[3])
    except (ValueError, IndexError):  # wide numbers run together; the columns are fixed
        return (match[1], match[2]), int(line[40:47]), float(line[47:54])


def identify_pair(path: Path) -> tuple[str, str]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        line = file.readline(500)
    if len(line) < 500 and not line.endswith("\n"):
        raise Damaged(path, "it ends within its first line")
    return _parse_header(line)[0]


def pair_in_name(path: Path) -> tuple[str, str] | None:
    match = re.match(r"([A-Za-z0-9]+)-([A-Za-z0-9]+)", path.name)
    return (match[1], match[2]) if match and molecular_mass(match[1]) and molecular_mass(match[2]) else None


def read_pair(path: Path) -> PairTable:
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    pair, blocks, at = identify_pair(path), [], 0
    while at < len(lines):
        _, count, temperature = _parse_header(lines[at])
        if count < 1 or at + count >= len(lines):
            raise Damaged(path, f"its block at {temperature:g} K is cut short")
        rows = np.loadtxt(lines[at + 1 : at + 1 + count], usecols=(0, 1), ndmin=2)
        if not np.isfinite(rows).all() or np.abs(rows[:, 1]).max() > 1e-30:
            raise ValueError(f"its block at {temperature:g} K has values that cannot be in cm^5 per molecule^2")
        blocks.append(PairBlock(temperature, *rows[np.argsort(rows[:, 0])].T))
        at += count + 1
    return PairTable(pair, path, blocks)
