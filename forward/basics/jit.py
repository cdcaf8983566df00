"""The decorators that compile this project's functions with numba, and keep its cache on disk from going stale.

numba names its cache's files after the function, and watches only the file that defines it. So it misses an edit to a
function or a constant in another file. On a cluster, unlike processors would also write to one index without a lock.
`compiled` keeps all of those apart by adding a digest of the sources and of the processor to the function's name.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# The names are either in brackets, which may span lines, or the rest of the line.
_RELATIVE_IMPORT = re.compile(r"^from (?P<dots>\.+)(?P<module>[\w.]*) import (?P<names>\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_files(path: Path) -> list[Path]:
    """The files that a file imports at its top level, by `from .module import name` or `from . import module`."""
    files = []
    for statement in _RELATIVE_IMPORT.finditer(path.read_text(encoding="utf-8")):
        package = path.parents[len(statement["dots"]) - 1]
        origin = package.joinpath(*statement["module"].split("."))
        if origin.is_dir():
            files += [origin / f"{name}.py" for name in re.findall(r"\w+", statement["names"])]
        if statement["module"]:
            files.append(origin.with_suffix(".py"))
    return [file for file in files if file.is_file()]


@cache
def _source_digest(path: Path) -> bytes:
    """A digest of a file, and of all the files that it reaches through relative imports."""
    reached = {path}
    unread = [path]
    while unread:
        for file in _imported_files(unread.pop()):
            if file not in reached:
                reached.add(file)
                unread.append(file)
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(reached))).digest()


@cache
def _processor() -> bytes:
    """The name and the features of the processor that numba compiles for."""
    name = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    return (name + features).encode()


def _settings() -> bytes:
    """The settings that change the machine code. Under NUMBA_BOUNDSCHECK=1 it checks every index."""
    return b"boundscheck" if numba.config.BOUNDSCHECK else b""


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache its machine code on disk. Python and compiled code can call it."""
    source_file = Path(function.__code__.co_filename)
    digest = hashlib.sha256(_source_digest(source_file) + _processor() + _settings())
    function.__qualname__ += f"_{digest.hexdigest()[:10]}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no writable folder for a cache, not even in the user's home.
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that its vectors stay in registers. Only compiled code can call it."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
