"""The ranks of an MPI job, and the memory that they share. Without a launcher, MPI is never imported."""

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
from .launcher import read_launch

_ALIGNMENT = 64  # bytes; the kernels load whole vectors from the opacity tables


class World:
    """All the ranks of a job. `World.join()` finds them, and `World()` is this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm  # mpi4py's communicator, or None if there is only one rank
        self.size: int = comm.size if comm else 1
        self.rank: int = comm.rank if comm else 0
        self._node_comm: Any = None  # of the ranks that can share memory with this one; made on first use
        self._shared_error: Exception | None = None  # an error that all ranks already know of
        self._windows: list[Any] = []  # shared memory lives as long as its MPI window

    @classmethod
    def join(cls) -> "World":
        """The job that this process belongs to. If MPI cannot be used, the first rank goes on and the rest exit."""
        launch = read_launch()
        if launch.size == 1 and "PMIX_RANK" not in os.environ:  # a PMIx launcher does not state the size
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            if launch.rank != 0:
                sys.exit(0)
            reason = str(error).splitlines()[0]
            print(
                f"warning: {launch.size} ranks were started, but MPI cannot be used ({reason}), so one works alone. "
                "Install it with: pip install mpi4py mpich",
                file=sys.stderr,
            )
            return cls()
        if MPI.COMM_WORLD.size > 1:
            return cls(MPI.COMM_WORLD)
        if launch.size > 1:
            raise InputError(
                f"the launcher started {launch.size} processes, but each is alone in its own MPI job: the launcher "
                f"belongs to another MPI than the one mpi4py loaded ({MPI.get_vendor()[0]}). Use the mpirun beside "
                f"{sys.executable}, or point MPI4PY_LIBMPI at your site's library; see docs/clusters.md"
            )
        return cls()

    @property
    def is_root(self) -> bool:
        """Whether this is the first rank, which runs the sampler and writes the results."""
        return self.rank == 0

    def _synchronise(self, error: Exception | None = None) -> None:
        """Wait for all ranks, each of which brings its error or None. If any has failed, all raise."""
        errors_of_all = self.comm.allgather(error) if self.comm else []
        # A rank prefers its own error to a copy, which has lost its traceback.
        for candidate in [error, *errors_of_all]:
            if candidate is not None:
                self._shared_error = candidate
                raise candidate

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that fails on every rank if it fails on one, so that none is left waiting."""
        try:
            yield
        except Exception as error:
            if error is self._shared_error:
                raise
            self._synchronise(error)
        self._synchronise()

    def allocate(self, shape: tuple[int, ...], fill: Callable[[np.ndarray], None]) -> np.ndarray:
        """A float32 array that the ranks of a node share. One of them zeroes it and calls `fill(array)`.

        Call this on every rank, within `together`.
        """
        byte_count = np.dtype(np.float32).itemsize * math.prod(shape)
        if not self.comm or byte_count == 0:
            return allocate_privately(shape, fill)
        from mpi4py import MPI

        self._synchronise()  # a rank that has already failed would never join the collective calls below
        if self._node_comm is None:
            self._node_comm = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        is_owner = self._node_comm.rank == 0
        window: Any = MPI.Win.Allocate_shared(byte_count + _ALIGNMENT if is_owner else 0, comm=self._node_comm)
        self._windows.append(window)
        buffer, _ = window.Shared_query(0)
        memory = np.frombuffer(buffer, np.uint8)
        start = -memory.ctypes.data % _ALIGNMENT
        array = memory[start : start + byte_count].view(np.float32).reshape(shape)
        if is_owner:
            array[...] = 0
            fill(array)
        self._synchronise()
        return array

    def abort(self, message: str) -> NoReturn:
        """Print the message, and end every rank now."""
        print(message, file=sys.stderr, flush=True)
        time.sleep(0.3)  # the launcher drops output that it has not yet passed on
        self.comm.Abort(1)
        raise SystemExit(1)
