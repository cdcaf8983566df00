"""Saves a sampler's state often enough that a kill costs little, and seldom enough that saving does too."""

import io
import json
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, Stopped
from ..parallel.pool import Pool
from ..samplers.interface import Samples
from ..storage.folder import CHECKPOINT, STATUS, RunFolder, write_atomically
from .progress import Progress

_SHORTEST_INTERVAL = 2.0  # seconds
_MOST_TIME = 0.02  # of the run goes to saving
_PROVISIONAL_SAMPLES = 2000


@dataclass
class Timing:
    """Seconds, summed over all the jobs of a run."""

    sampling: float = 0.0  # of wall time
    ranks: float = 0.0  # that, times the number of ranks
    checkpoints: float = 0.0


class Checkpoints:
    def __init__(self, folder: RunFolder, pool: Pool, deadline: float, progress: Progress) -> None:
        self._folder, self._pool, self._deadline, self._progress = folder, pool, deadline, progress
        self.timing = Timing()
        self._clock = time.monotonic()
        self._due = self._clock  # the first is saved at once

    def load(self) -> Any:
        """The state that was saved last, or None."""
        path = self._folder / CHECKPOINT
        if not path.exists():
            return None
        try:
            saved = self._pool.loads(path.read_bytes())
        except Exception as error:
            raise InputError(
                f"{path} cannot be read ({type(error).__name__}: {error}). If a package has been upgraded, go back to "
                "the versions in run.json; otherwise start anew with --overwrite"
            ) from None
        self._pool.tally.add(saved["tally"])
        self.timing = Timing(**saved["timing"])
        self._clock = time.monotonic()
        return saved["state"]

    def count_time(self) -> None:
        now = time.monotonic()
        self.timing.sampling += now - self._clock
        self.timing.ranks += (now - self._clock) * self._pool.world.size
        self._clock = now

    def save(self, state: Any) -> None:
        self.count_time()
        content = {"state": state, "tally": self._pool.tally, "timing": asdict(self.timing)}
        write_atomically(self._folder / CHECKPOINT, pickle.dumps(content, -1))

    def _save_status(self, status: str, samples: Samples | None) -> None:
        """For `status` to read. It is no pickle, so looking at a run never runs code."""
        facts = {
            "status": status,
            "calls": self._pool.tally.calls,
            "seconds": self.timing.sampling,
            "saved_at": time.time(),
        }
        points = np.empty((0, 0))
        if samples is not None:
            chosen = np.random.default_rng(0).choice(len(samples.weights), _PROVISIONAL_SAMPLES, p=samples.weights)
            points = samples.points[chosen]
            facts["effective_samples"] = samples.effective_samples
        buffer = io.BytesIO()
        np.savez(buffer, facts=json.dumps(facts), points=points)
        write_atomically(self._folder / STATUS, buffer.getvalue())

    def __call__(
        self,
        state: Any,
        status: Callable[[], str],
        provisional: Callable[[], Samples | None],
        calls_left: Callable[[], float | None],
    ) -> None:
        now = time.monotonic()
        self._progress.update(now, status, calls_left)
        reason = "a signal" if self._pool.signalled_at < math.inf else "max_time" if now > self._deadline else None
        if reason or now >= self._due:
            self.save(state)
            self._save_status(status(), provisional())
            cost = time.monotonic() - now
            self.timing.checkpoints += cost
            self._due = now + max(_SHORTEST_INTERVAL, cost / _MOST_TIME)
        if reason:
            raise Stopped(reason)
