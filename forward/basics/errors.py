"""How the model objects to its input."""

import difflib
import warnings
from collections.abc import Collection, Iterable


class ModelError(ValueError):
    """A fault in what the model was given. The message says how to mend it."""


class ModelWarning(UserWarning):
    """Something was assumed, held at a limit or left out."""


class Unphysical(ValueError):
    """No atmosphere has these parameter values.

    The message is the cause, and holds no numbers, so it can be tallied.
    """


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)


def suggest(word: str, known: Iterable[str]) -> str:
    """A "did you mean" for an unknown word, or else the choices."""
    by_case = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1)
    return f"did you mean '{by_case[close[0]]}'?" if close else f"the choices are: {', '.join(by_case.values())}"


def require_choice(key: str, chosen: str, known: Collection[str]) -> None:
    if chosen not in known:
        raise ModelError(f"unknown {key} '{chosen}'; {suggest(chosen, known)}")
