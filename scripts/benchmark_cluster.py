"""What decides how a run scales: memory on a node as ranks are added, and each sampler's serial time per call.

python scripts/benchmark_cluster.py [--work DIR]     # on Linux
"""

import argparse
import pickle
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from retrieve.config.schema import SamplerSection
from retrieve.errors import Stopped
from retrieve.parallel.pool import Pool
from retrieve.parallel.world import World
from retrieve.running.runner import sampling_task
from retrieve.samplers import BUILT_IN, SAMPLERS, check_options
from support.known_posteriors import correlated
from support.workloads import cross_sections, paper_benchmark

GASES = ("H2O", "CO", "CH4", "CO2", "NH3", "HCN", "C2H2", "H2S")


def proportional_megabytes(marker: str) -> float:
    """Summed over the processes whose command has the marker. A page that n of them share counts 1/n in each."""
    total = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if marker in (process / "cmdline").read_text():
                total += int(re.findall(r"Pss:\s*(\d+)", (process / "smaps_rollup").read_text())[0])
    return total / 1024


def memory(work: Path, wavelengths: int) -> None:
    changes = {
        "opacity.gases": str(cross_sections(work, wavelengths, GASES)),
        "regions.all.chemistry": dict.fromkeys(GASES[3:], 1e-6),
    }
    config, output = paper_benchmark(work, wavelengths, changes=changes | {"sampler.live_points": 50}), work / "memory"
    for ranks in (1, 2, 4) if wavelengths > 1000 else (2,):
        command = [
            str(Path(sys.executable).with_name("mpirun")),
            "-n",
            str(ranks),
            sys.executable,
            "-m",
            "retrieve",
            "run",
        ]
        with subprocess.Popen(
            [*command, str(config), "--output", str(output), "--overwrite"], stdout=subprocess.PIPE, text=True
        ) as job:
            next(line for line in job.stdout or () if line.startswith("["))  # sampling has begun
            print(f"{ranks} rank(s): {proportional_megabytes(str(output)):.0f} MB", flush=True)
            job.terminate()
            job.communicate()


class TimingPool(Pool):
    """Times what would be shared out, and ends the run after a number of calls."""

    shared = 0.0
    batches = 0
    most_calls = 1_500_000

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        if self.tally.calls > self.most_calls:
            raise Stopped
        message = pickle.dumps((function, list(items)), -1)  # the root's part of sending and receiving stays serial
        start = time.perf_counter()
        reply = pickle.dumps(super().map(*self.loads(message)), -1)
        self.shared += time.perf_counter() - start
        self.batches += 1
        return pickle.loads(reply)


def serial_shares(most_calls: int) -> None:
    for name in BUILT_IN:
        pool, settings = TimingPool(correlated(17), World()), SamplerSection(name=name)
        pool.most_calls = most_calls
        check_options(settings)  # its import is not to be timed
        start = time.perf_counter()
        with suppress(Stopped):
            SAMPLERS[name].sample(sampling_task(pool, settings, 1))
        serial, calls = time.perf_counter() - start - pool.shared, pool.tally.calls
        print(f"{name}: {serial / calls * 1e6:.2f} µs serial per call; {calls / pool.batches:.0f} calls per exchange")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("benchmark_output"), help="takes about 3 GB")
    parser.add_argument("--small", action="store_true", help="only try the script out")
    arguments = parser.parse_args()
    serial_shares(2000 if arguments.small else TimingPool.most_calls)
    memory(arguments.work.resolve(), 640 if arguments.small else 58_681)


if __name__ == "__main__":
    main()
