"""One line that rewrites itself in a terminal; in a batch log, plain lines that thin out as the run grows."""

import shutil
import sys
import time
from collections.abc import Callable
from datetime import timedelta

from ..parallel.pool import Pool


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Progress:
    def __init__(self, pool: Pool, quiet: bool) -> None:
        self._pool, self._quiet, self._live = pool, quiet, sys.stdout.isatty()
        self._start = time.monotonic()
        self._due, self._last = self._start + 1, (0.0, -1)

    def update(self, now: float, status: Callable[[], str], calls_left: Callable[[], float | None]) -> None:
        if self._last[1] < 0:
            self._last = now, self._pool.tally.calls
        if self._quiet or now < self._due:
            return
        elapsed, calls = now - self._start, self._pool.tally.calls
        rate = (calls - self._last[1]) / max(now - self._last[0], 1e-3)
        line = f"[{duration(elapsed)}] {status()} | {calls:,} calls, {rate:,.0f}/s"
        if (left := calls_left()) is not None and rate > 0:
            line += f" | about {duration(left / rate)} left"
        if self._live:
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", flush=True)
        else:
            print(line, flush=True)
        self._due, self._last = now + (0.5 if self._live else min(max(10, elapsed / 8), 900)), (now, calls)

    def close(self) -> None:
        if self._live and not self._quiet:
            print()
