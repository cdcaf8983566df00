"""Passing a user's options on to a sampler's own functions."""

import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError


def arguments_of(function: Callable[..., Any], ours: Collection[str]) -> list[str]:
    """The function's optional arguments, but for those that we must set."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.default is not each.empty and each.name not in ours]


def pick(options: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in names}


@contextmanager
def blaming(options: dict[str, Any]) -> Iterator[None]:
    """A library's objection is a fault of the input, if the user passed options to it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, AssertionError) as error:
        if not options:
            raise
        raise InputError(f"sampler.options: the sampler failed with {options}: {error}; check them") from error
