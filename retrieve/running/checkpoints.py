"""Saves a sampler's state often enough that a kill costs little, and seldom enough that saving does too."""

import io
import json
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

_SHORTEST_INTERVAL = 2.0  # seconds between saves
_MOST_TIME = 0.02  # the fraction of a run's time that may go to saving
_PROVISIONAL_SAMPLES = 2000


@dataclass
class Timing:
    """Seconds, summed over all the jobs of a run."""

    sampling: float = 0.0  # of wall time
    ranks: float = 0.0  # that, times the number of ranks
    checkpoints: float = 0.0  # of the wall time that went to saving


class Checkpoints:
    """Answers a sampler's calls of `SamplingTask.checkpoint`: it shows progress, saves, and stops the run.

    `deadline` is the time.monotonic() at which `max_time` runs out.
    """

    def __init__(self, folder: RunFolder, pool: Pool, deadline: float, progress: Progress) -> None:
        self.timing = Timing()
        self._folder = folder
        self._pool = pool
        self._deadline = deadline
        self._progress = progress
        self._timed_until = time.monotonic()
        self._next_save = self._timed_until  # the first state is saved at once

    def load(self) -> Any:
        """The state that was saved last, or None. The counts of calls and of time go on from the saved ones."""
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
        self._timed_until = time.monotonic()
        return saved["state"]

    def count_time(self) -> None:
        """Bring `timing` up to the present."""
        now = time.monotonic()
        elapsed = now - self._timed_until
        self.timing.sampling += elapsed
        self.timing.ranks += elapsed * self._pool.world.size
        self._timed_until = now

    def save(self, state: Any) -> None:
        """Write the checkpoint now."""
        self.count_time()
        content = {"state": state, "tally": self._pool.tally, "timing": asdict(self.timing)}
        write_atomically(self._folder / CHECKPOINT, pickle.dumps(content, pickle.HIGHEST_PROTOCOL))

    def _save_status(self, status: str, samples: Samples | None) -> None:
        """Write what the commands `status` and `plot` show. It is no pickle, so looking at a run never runs code."""
        facts = {
            "status": status,
            "calls": self._pool.tally.calls,
            "seconds": self.timing.sampling,
            "saved_at": time.time(),
        }
        points = np.empty((0, 0))  # (sample, parameter), equally weighted
        if samples is not None:
            chosen = np.random.default_rng(0).choice(len(samples.weights), _PROVISIONAL_SAMPLES, p=samples.weights)
            points = samples.points[chosen]
            facts["effective_samples"] = samples.effective_samples
        buffer = io.BytesIO()
        np.savez(buffer, facts=json.dumps(facts), points=points)
        write_atomically(self._folder / STATUS, buffer.getvalue())

    def _reason_to_stop(self, now: float) -> str | None:
        if self._pool.was_signalled:
            return "a signal"
        if now > self._deadline:
            return "max_time"
        return None

    def __call__(
        self,
        state: Any,
        status: Callable[[], str],
        provisional: Callable[[], Samples | None],
        calls_left: Callable[[], float | None],
    ) -> None:
        """Save the state if that is due. If the run must stop, save it and raise `Stopped`."""
        now = time.monotonic()
        self._progress.update(now, status, calls_left)
        reason_to_stop = self._reason_to_stop(now)
        if reason_to_stop or now >= self._next_save:
            self.save(state)
            self._save_status(status(), provisional())
            seconds_to_save = time.monotonic() - now
            self.timing.checkpoints += seconds_to_save
            self._next_save = now + max(_SHORTEST_INTERVAL, seconds_to_save / _MOST_TIME)
        if reason_to_stop:
            raise Stopped(reason_to_stop)
