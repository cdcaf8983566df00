"""The decorators that compile this project's functions."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)


@cache
def _source_digest(path: Path) -> bytes:
    """Of a file, and of all that it imports from its own package."""
    source = path.read_bytes()
    imported = [
        path.parents[len(dots) - 1].joinpath(*module.decode().split(".")).with_suffix(".py")
        for dots, module in _RELATIVE_IMPORT.findall(source)
    ]
    return hashlib.sha256(source + b"".join(_source_digest(file) for file in imported if file.is_file())).digest()


@cache
def _processor() -> bytes:
    name = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    return (name + (numba.core.codegen.get_host_cpu_features() if features is None else features)).encode()


def _settings() -> bytes:
    """Code that checks its indices (NUMBA_BOUNDSCHECK=1) must not be taken for code that does not."""
    return b"boundscheck" if numba.config.BOUNDSCHECK else b""


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the machine code on disk."""
    # numba names its cache's files after the function. It misses an edit to a function in another file, and unlike
    # processors would write to one index without a lock. A digest in the name keeps all of those apart.
    digest = hashlib.sha256(_source_digest(Path(function.__code__.co_filename)) + _processor() + _settings())
    function.__qualname__ += f"_{digest.hexdigest()[:10]}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for a cache, not even the user's own
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """Compile a helper of compiled functions into its callers, so that its vectors stay in registers."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
