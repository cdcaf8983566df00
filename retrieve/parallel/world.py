"""The ranks of a job. Without a launcher there is one, and MPI is never imported."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from forward.transfer.packing import allocate_privately

from ..errors import InputError
from .launcher import launched


class World:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = comm.size if comm else 1
        self.rank: int = comm.rank if comm else 0
        self._node: Any = None
        self._agreed: Exception | None = None  # the error that all ranks already know of
        self._windows: list[Any] = []  # shared memory lives as long as its window

    @classmethod
    def join(cls) -> "World":
        size, rank = launched()
        if size == 1 and "PMIX_RANK" not in os.environ:
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            if rank:
                sys.exit(0)
            print(
                f"warning: {size} ranks were started, but MPI cannot be used ({str(error).splitlines()[0]}), so one "
                "works alone. Install it with: pip install mpi4py mpich",
                file=sys.stderr,
            )
            return cls()
        if MPI.COMM_WORLD.size == 1 and size > 1:
            raise InputError(
                f"the launcher started {size} processes, but each is alone in its own MPI job: the launcher belongs to "
                f"another MPI than the one mpi4py loaded ({MPI.get_vendor()[0]}). Use the mpirun beside "
                f"{sys.executable}, or point MPI4PY_LIBMPI at your site's library; see docs/clusters.md"
            )
        return cls(MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def _agree(self, error: Exception | None = None) -> None:
        """Wait for all ranks. If any has failed, all raise its error."""
        errors = self.comm.allgather(error) if self.comm else [error]
        if first := next((found for found in [error, *errors] if found), None):
            self._agreed = first
            raise first

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that fails on every rank if it fails on one, so that none is left waiting."""
        try:
            yield
        except Exception as error:
            if error is self._agreed:
                raise
            self._agree(error)
        self._agree()

    def allocate(self, shape: tuple[int, ...], fill: Callable[[np.ndarray], None]) -> np.ndarray:
        """An array that each node holds and fills once. Call it on every rank, within `together`."""
        size = 4 * math.prod(shape)
        if not (self.comm and size):
            return allocate_privately(shape, fill)
        from mpi4py import MPI

        self._agree()
        self._node = self._node or self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._windows.append(MPI.Win.Allocate_shared(size + 64 if self._node.rank == 0 else 0, comm=self._node))
        memory = np.frombuffer(self._windows[-1].Shared_query(0)[0], np.uint8)
        start = -memory.ctypes.data % 64
        array = memory[start : start + size].view(np.float32).reshape(shape)
        if self._node.rank == 0:
            array[...] = 0
            fill(array)
        self._agree()
        return array

    def abort(self, message: str) -> NoReturn:
        """End every rank now."""
        print(message, file=sys.stderr, flush=True)
        time.sleep(0.3)  # the launcher drops output that it has not yet passed on
        self.comm.Abort(1)
        raise SystemExit(1)
