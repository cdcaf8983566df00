"""What this processor can do at best, and what the compiler made of the kernels."""

import importlib
import platform
import re
import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

from forward.transfer.simd import LANES, load, store, zeros

KERNELS = {"depth": "layer_depths", "emission": "prepare_slabs emit", "transit": "block_starlight"}
KERNELS |= {"ktables": "gas_ray_absorptances gas_chord_absorptances"}
_CHAINS = 12 * LANES  # enough independent sums to keep every unit busy


@numba.njit
def _multiply_add(values: np.ndarray, count: int) -> None:
    vector = load(values, 0, _CHAINS)
    for _ in range(count):
        vector = vector * 0.999 + 0.001
    store(values, 0, vector)


@numba.njit
def _read_all(values: np.ndarray) -> None:
    total = zeros(_CHAINS)
    for at in range(0, len(values) - _CHAINS, _CHAINS):
        total += load(values, at, _CHAINS)
    store(values, 0, total * 0.0)


def _best_time(work: Callable[[], None]) -> float:
    times = []
    for _ in range(6):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def processor() -> str:
    import llvmlite.binding

    return f"{platform.machine()}, {llvmlite.binding.get_host_cpu_name()}"


def peak_rates() -> tuple[float, float]:
    """Multiply-adds of a whole vector per second, and bytes per second read in order from main memory."""
    values = np.ones(100_000_000, np.float32)
    return 12e7 / _best_time(lambda: _multiply_add(values, 10**7)), values.nbytes / _best_time(
        lambda: _read_all(values)
    )


def main() -> None:
    """Count each kernel's arithmetic instructions by width. numba shows no code that came from its cache."""
    import retrieve

    print("| kernel | vector instructions | scalar instructions | widest register |\n|---|---|---|---|")
    problem = retrieve.Retrieval.from_toml(Path(__file__).parents[1] / "runs/wasp43b.toml")
    problem.log_likelihood(problem.prior_transform(np.full(len(problem.names), 0.5)))
    for module, names in KERNELS.items():
        for name in names.split():
            kernel = getattr(importlib.import_module(f"forward.transfer.{module}"), name)
            code = kernel.inspect_asm(kernel.signatures[0]).partition(".Lfunc_end")[0]
            arithmetic = re.findall(r"^\s+(v?f?(?:n?madd|n?msub|mul|add|sub|div|mla|mls)\w*\s.*)", code, re.MULTILINE)
            vector = sum(bool(re.search(r"^\w+ps\s|\.4s", line)) for line in arithmetic)
            scalar = sum(bool(re.search(r"^v\w+s[sd]\s|^f\w+\s+[sd]\d", line)) for line in arithmetic)
            widest = next((register for register in ("zmm", "ymm", "xmm", ".4s") if register in code), "none")
            print(f"| {name} | {vector} | {scalar} | {widest} |")


if __name__ == "__main__":
    main()
