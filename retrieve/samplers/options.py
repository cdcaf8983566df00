"""Passing a user's [sampler.options] on to the functions of a sampler's library."""

import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError


def optional_arguments(function: Callable[..., Any], reserved: Collection[str]) -> list[str]:
    """The names of the function's optional arguments, except the `reserved` ones, which a user may not set."""
    return [
        parameter.name
        for parameter in inspect.signature(function).parameters.values()
        if parameter.default is not parameter.empty and parameter.name not in reserved
    ]


def select_options(options: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Those of the options that have one of these names."""
    return {key: value for key, value in options.items() if key in names}


@contextmanager
def attributing_errors_to(options: dict[str, Any]) -> Iterator[None]:
    """Report a library's objection as a fault of the input, if the user passed any options to it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, AssertionError) as error:
        if not options:
            raise
        raise InputError(f"sampler.options: the sampler failed with {options}: {error}; check them") from error
