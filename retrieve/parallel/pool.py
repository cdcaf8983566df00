"""Shares out work among the ranks. The root takes its share too, so N ranks are N workers."""

import io
import math
import pickle
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, RunError, Stopped
from .world import World

_ERROR_TAG = 1
_POLL_SECONDS = 0.2
# After a signal, work that has not reached a checkpoint in this time is dropped, and the previous checkpoint stands.
_GRACE_SECONDS = 8.0


@dataclass
class Tally:
    calls: int = 0
    seconds: float = 0.0  # within the likelihood, over all ranks
    rejections: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Tally") -> None:
        self.calls += other.calls
        self.seconds += other.seconds
        if other.rejections:
            self.rejections += other.rejections


def _local_pool() -> NoReturn:
    raise RuntimeError("this pickle refers to a run's likelihood, and only that run can open it")


class _Unpickler(pickle.Unpickler):
    pool: "Pool"

    def find_class(self, module: str, name: str) -> Any:
        return (lambda: self.pool) if (module, name) == (__name__, "_local_pool") else super().find_class(module, name)


class Pool:
    """Holds this rank's copy of a problem: anything with `names`, `prior_transform` and `log_likelihood`.

    A pool pickles as a mere reference, which `loads` resolves to the pool at hand. So its methods can travel in
    messages and checkpoints without taking the opacities along.
    """

    def __init__(self, problem: Any, world: World) -> None:
        self.problem, self.world = problem, world
        self.surrogate: Any = None  # while there is one, it gives the likelihood
        self.signalled_at = math.inf
        self._total, self._recent = Tally(), Tally()
        self._next_poll = 0.0
        if world.comm:
            from mpi4py.util import pkl5

            self._wide: Any = pkl5.Intracomm(world.comm)  # MPI's own collectives fail at 2 GiB in all

    def __reduce__(self) -> tuple[Any, ...]:
        return _local_pool, ()

    def loads(self, message: bytes) -> Any:
        unpickler = _Unpickler(io.BytesIO(message))
        unpickler.pool = self
        return unpickler.load()

    def prior_transform(self, u: np.ndarray) -> np.ndarray:
        return self.problem.prior_transform(u)

    def log_likelihood(self, x: np.ndarray) -> float:
        """The problem's, counted. No sampler ever sees a NaN."""
        start = time.monotonic()
        if start > self._next_poll:
            self._poll(start)
        try:
            value = (self.surrogate or self.problem).log_likelihood(x)
            if not value < math.inf:
                raise FloatingPointError(f"the log-likelihood is {value}")
        except Exception as error:
            values = ", ".join(f"{name} = {float(number)!r}" for name, number in zip(self.problem.names, x))
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise RunError(
                f"the likelihood failed on rank {self.world.rank} with {type(error).__name__}: {error} "
                f"({frame.filename}, line {frame.lineno})\n  at {values}"
            ) from error
        self._recent.calls += 1
        self._recent.seconds += time.monotonic() - start
        return value

    def _poll(self, now: float) -> None:
        self._next_poll = now + _POLL_SECONDS
        if now > self.signalled_at + _GRACE_SECONDS:
            raise Stopped("a signal")
        if self.world.comm and self.world.is_root and self.world.comm.iprobe(tag=_ERROR_TAG):
            self.world.abort(f"error: {self.world.comm.recv(tag=_ERROR_TAG)}")

    def _take_recent(self) -> Tally:
        recent, self._recent = self._recent, Tally()
        if rejections := getattr(self.problem, "rejections", None):
            recent.rejections = rejections.copy()
            rejections.clear()
        return recent

    @property
    def tally(self) -> Tally:
        """Of all ranks; only the root knows it."""
        self._total.add(self._take_recent())
        return self._total

    def _work(self, function: bytes | Callable[[Any], Any], items: bytes | list[Any]) -> tuple[Any, Tally, bool]:
        """The results or what ended them, the calls made, and whether this rank has had a signal."""
        results: Any
        try:
            unpacked: Any = (self.loads(part) if isinstance(part, bytes) else part for part in (function, items))
            results = list(map(*unpacked))
        except Stopped as stop:
            results = stop
        except Exception as error:
            message = str(error) if isinstance(error, RunError | InputError) else traceback.format_exc()
            if self.world.is_root:
                self.world.abort(f"error: {message}")
            self.world.comm.send(message, 0, _ERROR_TAG)  # reaches the root even while it is busy
            results = RunError(message)
        return results, self._take_recent(), self.signalled_at < math.inf

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """[function(item) for item in items], on all ranks. Called on the root, while the others `serve`."""
        items, size = list(items), self.world.size
        if size == 1:
            return [function(item) for item in items]
        # The function goes out once for all, as it may hold much, and only the items are dealt out.
        self._wide.bcast(pickle.dumps(function, -1))
        self._wide.scatter([None, *(pickle.dumps(items[rank::size], -1) for rank in range(1, size))])
        reports = self._wide.gather(self._work(function, items[::size]))
        for share, tally, signalled in reports:
            self._total.add(tally)
            if signalled:
                self.signalled_at = min(self.signalled_at, time.monotonic())
            if isinstance(share, RunError):
                self.world.abort(f"error: {share}")
        for rank, (share, _, _) in enumerate(reports):
            if isinstance(share, Stopped):
                raise share
            items[rank::size] = share
        return items

    def serve(self) -> None:
        """Work for the root until it calls `release`."""
        while (function := self._wide.bcast(None)) is not None:
            self._wide.gather(self._work(function, self._wide.scatter(None)))

    def release(self) -> None:
        if self.world.comm:
            self._wide.bcast(None)
