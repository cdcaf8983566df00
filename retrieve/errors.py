"""How a retrieval ends early."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """One or more faults in what the user gave. Each names its place and the mend. Exit status 2."""

    def __str__(self) -> str:
        if len(self.args) == 1:
            return self.args[0]
        return f"{len(self.args)} faults:" + "".join(f"\n  - {fault}" for fault in self.args)


class RunError(RuntimeError):
    """A run failed for a reason that the message gives in full. Exit status 1."""


class Stopped(Exception):
    """A run was stopped by a signal or by `max_time`, and will resume from its checkpoint. Exit status 3."""


class Faults:
    """Gathers faults, so that all can be reported at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, place: object, fault: object) -> None:
        self.found.append(f"{place}: {fault}" if place else str(fault))

    @contextmanager
    def at(self, place: object = "") -> Iterator[None]:
        """Record a fault that ends the block, and carry on."""
        from forward import ModelError

        try:
            yield
        except (InputError, ModelError) as error:
            for fault in error.args:
                self.add(place, fault)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Gather the model's warnings in a list, once each, instead of showing them."""
    from forward import ModelWarning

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
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}, which is not installed: pip install {module}"
            f' (or, in the source folder, pip install ".[{module}]")'
        ) from None
