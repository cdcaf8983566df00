"""Keeps the numbers of large text files of collision-induced absorption, so that each is parsed only once.

They are kept in the cache of downloads, under the digest of the file's content, so an edited file is parsed anew.
The cache only saves time. If it cannot be written or read, the file is parsed as usual.
"""

import hashlib
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ..sources.public import cache_folder
from .tables import PairBlock

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

LEAST_BYTES = 5_000_000  # a smaller file is parsed in a fraction of a second
_LAYOUT = 1  # of the kept file; raise it whenever that or the parsing changes


@contextmanager
def _one_process_at_a_time(lock_path: Path) -> Iterator[None]:
    """So that one MPI rank parses, while the others wait for its result."""
    lock = None
    with suppress(OSError):
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        lock = lock_path.open("a")
        if fcntl:
            fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if lock:
            lock.close()


def _load(kept: Path) -> list[PairBlock] | None:
    try:
        with np.load(kept, allow_pickle=False) as arrays:
            starts = np.cumsum(arrays["lengths"])[:-1]
            wavenumbers = np.split(arrays["wavenumber"], starts)
            absorptions = np.split(arrays["absorption"], starts)
            return [PairBlock(*block) for block in zip(arrays["temperature"].tolist(), wavenumbers, absorptions)]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _save(kept: Path, blocks: list[PairBlock]) -> None:
    partial = kept.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(
                file,
                temperature=[block.temperature for block in blocks],
                lengths=[len(block.wavenumber) for block in blocks],
                wavenumber=np.concatenate([block.wavenumber for block in blocks]),
                absorption=np.concatenate([block.absorption for block in blocks]),
            )
        partial.replace(kept)
    except OSError:
        with suppress(OSError):
            partial.unlink()


def parsed_once(path: Path, parse: Callable[[Path], list[PairBlock]]) -> list[PairBlock]:
    """What `parse(path)` gives, from the cache if the file is large."""
    if path.stat().st_size < LEAST_BYTES:
        return parse(path)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    kept = cache_folder() / "parsed" / f"{digest}.{_LAYOUT}.npz"
    blocks = _load(kept)
    if blocks is not None:
        return blocks
    with _one_process_at_a_time(kept.with_suffix(".lock")):
        blocks = _load(kept)  # another process may have parsed it meanwhile
        if blocks is None:
            blocks = parse(path)
            _save(kept, blocks)
    return blocks
