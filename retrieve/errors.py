"""The exceptions with which a retrieval ends early, and the gathering of faults and warnings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """One or more faults in a config, a data file or an argument.

    Each fault names its place, such as a key or a line, and says how to mend it. Faults are gathered, so one error may
    hold several. On the command line it gives exit status 2.

    Attributes
    ----------
    args : tuple of str
        One message for each fault. `str(error)` lists them all.

    Examples
    --------
    >>> try:
    ...     problem = retrieve.Retrieval.from_toml("config.toml")
    ... except retrieve.InputError as error:
    ...     for fault in error.args:
    ...         print(fault)
    """

    def __str__(self) -> str:
        if len(self.args) == 1:
            return self.args[0]
        listed = "".join(f"\n  - {fault}" for fault in self.args)
        return f"{len(self.args)} faults:{listed}"


class RunError(RuntimeError):
    """A run failed for a reason that the message gives in full. On the command line it gives exit status 1."""


class Stopped(Exception):
    """A run was stopped before its end, by a signal or by the sampler's `max_time`.

    The same call resumes the run from its checkpoint. On the command line it gives exit status 3.

    Examples
    --------
    >>> try:
    ...     posterior = retrieve.run("config.toml")
    ... except retrieve.Stopped:
    ...     print("Run this script again to resume.")
    """


class Faults:
    """Gathers faults in the user's input, so that all can be reported at once."""

    found: list[str]  # each as "place: fault"

    def __init__(self) -> None:
        self.found = []

    def add(self, place: object, fault: object) -> None:
        """Record a fault. Its `place` is a key, a file or a line, or "" if the fault names that itself."""
        self.found.append(f"{place}: {fault}" if place else str(fault))

    @contextmanager
    def at(self, place: object = "") -> Iterator[None]:
        """Record the faults of an InputError or a ModelError that ends the block, and carry on after the block."""
        from forward import ModelError  # slow to import, and `--help` needs this module

        try:
            yield
        except (InputError, ModelError) as error:
            for fault in error.args:
                self.add(place, fault)

    def raise_any(self) -> None:
        """Raise an InputError with each distinct fault, if there are any."""
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


@contextmanager
def collect_warnings(notes: list[str]) -> Iterator[None]:
    """Gather each distinct ModelWarning in `notes` instead of showing it. Other warnings are shown as usual."""
    from forward import ModelWarning  # slow to import, and `--help` needs this module

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        show = warnings.showwarning

        def record(message: Warning | str, category: type[Warning], *place: object) -> None:
            if not issubclass(category, ModelWarning):
                show(message, category, *place)  # type: ignore[arg-type]
            elif str(message) not in notes:
                notes.append(str(message))

        warnings.showwarning = record  # type: ignore[assignment]
        yield


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise an InputError that says what needs it and how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}, which is not installed: pip install {module}"
            f' (or, in the source folder, pip install ".[{module}]")'
        ) from None
