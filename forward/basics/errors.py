"""The exceptions and the warning of the forward model, and helpers that word their messages."""

import difflib
import warnings
from collections.abc import Collection, Iterable


class ModelError(ValueError):
    """A fault in what the model was given, such as a number out of range or a file that cannot be read.

    The message says what is wrong and how to mend it.

    Examples
    --------
    >>> from forward import ModelError, Star
    >>> try:
    ...     Star(radius=1)
    ... except ModelError as error:
    ...     print(error)
    give the star a 'temperature' or a 'spectrum'
    """


class ModelWarning(UserWarning):
    """The model goes on, but something was assumed, held at a limit or left out.

    An example is a layer that is hotter than an opacity table reaches, so that the table's edge is used. A retrieval
    prints these warnings, and stores them with its posterior.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> from forward import ModelWarning
    >>> warnings.simplefilter("error", ModelWarning)
    """


class Unphysical(ValueError):
    """No planet has these parameter values, as when mixing ratios add up to more than 1.

    This is not a fault in the input, and so is no `ModelError`: a retrieval gives such a draw zero likelihood, and
    goes on. The message is the cause, such as "unbound atmosphere". It holds no values, so that draws can be counted
    by cause.
    """


def warn(message: str) -> None:
    """Issue a `ModelWarning`."""
    warnings.warn(message, ModelWarning, stacklevel=2)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: a "did you mean" if a known word is close, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return f"the choices are: {', '.join(by_lower_case.values())}"


def require_choice(key: str, chosen: str, known: Collection[str]) -> None:
    """Raise a `ModelError` unless the value that was chosen for a key is among the known ones."""
    if chosen not in known:
        raise ModelError(f"unknown {key} '{chosen}'; {suggest(chosen, known)}")
