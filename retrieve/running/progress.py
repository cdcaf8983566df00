"""A run's progress: one line that rewrites itself in a terminal, or ever rarer plain lines in a batch log."""

import shutil
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from ..parallel.pool import Pool

# The seconds between lines.
_FIRST_INTERVAL = 1.0
_TERMINAL_INTERVAL = 0.5
_SHORTEST_LOG_INTERVAL = 10.0
_LONGEST_LOG_INTERVAL = 900.0

_ERASE_REST_OF_LINE = "\x1b[K"


def duration(seconds: float) -> str:
    """A time as H:MM:SS."""
    return str(timedelta(seconds=round(seconds)))


class _Reading(NamedTuple):
    """The count of likelihood calls at a moment. Two of these give the rate."""

    time: float
    calls: int


class Progress:
    """Prints the sampler's status, the rate of likelihood calls and the time that is left."""

    def __init__(self, pool: Pool, quiet: bool) -> None:
        self._pool = pool
        self._quiet = quiet
        self._is_terminal = sys.stdout.isatty()
        self._started = time.monotonic()
        self._next_line = self._started + _FIRST_INTERVAL
        self._previous: _Reading | None = None

    def update(self, now: float, status: Callable[[], str], calls_left: Callable[[], float | None]) -> None:
        """Print a line if one is due. `now` is time.monotonic(), and the rest are as in `SamplingTask.checkpoint`."""
        if self._previous is None:
            self._previous = _Reading(now, self._pool.tally.calls)
        if self._quiet or now < self._next_line:
            return
        elapsed = now - self._started
        calls = self._pool.tally.calls
        rate = (calls - self._previous.calls) / max(now - self._previous.time, 1e-3)
        self._previous = _Reading(now, calls)

        line = f"[{duration(elapsed)}] {status()} | {calls:,} calls, {rate:,.0f}/s"
        remaining_calls = calls_left()
        if remaining_calls is not None and rate > 0:
            line += f" | about {duration(remaining_calls / rate)} left"
        if self._is_terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{line[:width]}{_ERASE_REST_OF_LINE}", end="", flush=True)
            self._next_line = now + _TERMINAL_INTERVAL
        else:
            print(line, flush=True)
            self._next_line = now + min(max(_SHORTEST_LOG_INTERVAL, elapsed / 8), _LONGEST_LOG_INTERVAL)

    def close(self) -> None:
        """End the terminal's line, so that what follows starts on a new one."""
        if self._is_terminal and not self._quiet:
            print()
