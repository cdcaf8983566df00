"""The one decorator that compiles this project's functions."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_SHARED_SOURCES = [
    *sorted((_PACKAGE / "kernels").glob("*.py")),
    *(_PACKAGE / f"{name}.py" for name in ("constants", "column", "chemistry")),
]
_SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SHARED_SOURCES)).hexdigest()[:10]


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the machine code on disk."""
    # numba's cache misses an edit to a function in another file. It names its files after the function, so a
    # name that holds a digest of every source that is called across files makes stale code unreachable.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for a cache, not even the user's own
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """Compile a helper of compiled functions into its callers, so that its vectors stay in registers."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
