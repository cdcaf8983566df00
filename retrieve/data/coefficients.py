"""Observations of kind = "harmonics": each channel's Fourier coefficients, or its depth, amplitude and phase offset.

Either set of numbers is turned into the held values that `harmonics` describes. Their covariance C is propagated to
first order, as J C Jᵀ, where J is the Jacobian of the held values.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forward.basics.errors import warn
from forward.surface.orbit import ABOUT_ECLIPSE, PHASE

from ..errors import InputError
from .columns import COEFFICIENTS
from .covariance import read_covariance_blocks
from .grouping import channels_of
from .harmonics import Projection, coefficients_to_held, fourier_terms, held_observation
from .observation import UNSTATED_ERROR, Observation

_MODEL_PHASES = (np.arange(16) + 0.5) / 16  # at which the model is computed, to find its harmonics
_STEP = 1e-3  # of the central differences that give the Jacobian, over each number's error
_SINGULAR = 1e12  # the condition number at which a covariance is refused


class _Parametrisation(NamedTuple):
    """The numbers by which a file describes each channel's curve."""

    names: list[str]
    to_coefficients: Callable[[np.ndarray], np.ndarray]  # from (..., number) to (..., coefficient)
    clock: int  # of the phases to which they refer


def _unchanged(coefficients: np.ndarray) -> np.ndarray:
    return coefficients


def _from_semi_amplitude(numbers: np.ndarray) -> np.ndarray:
    """c₀, a₁ and b₁ of the sinusoid with this eclipse depth D, semi-amplitude A and offset δ (degrees east).

    f(φ) = c₀ − A cos(2πφ + δ) peaks δ before the eclipse, and f(0.5) = D.
    """
    depth = numbers[..., 0]
    phasor = numbers[..., 1] * np.exp(1j * np.radians(numbers[..., 2]))
    return np.stack([depth - phasor.real, -phasor.real, phasor.imag], axis=-1)


def _from_amplitude(numbers: np.ndarray) -> np.ndarray:
    """The same, with an amplitude from trough to peak."""
    return _from_semi_amplitude(numbers / [1, 2, 1])


def _parametrisation_of(observation: Observation) -> _Parametrisation:
    """The set of numbers that the file's columns point to. Some of them may still be missing."""
    columns = observation.extras
    if "c0" in columns:
        orders = [int(name[1]) for name in COEFFICIENTS if name in columns]
        highest_order = max(1, *orders)
        return _Parametrisation(COEFFICIENTS[: 2 * highest_order + 1], _unchanged, PHASE)
    # A depth and an offset refer to the eclipse, which on an eccentric orbit is not at phase 0.5.
    if "semi_amplitude" in columns:
        return _Parametrisation(["depth", "semi_amplitude", "offset"], _from_semi_amplitude, ABOUT_ECLIPSE)
    if "amplitude" in columns:
        warn(
            f"{observation.name}: the amplitude is taken from trough to peak; name it semi_amplitude if it is half that"
        )
    return _Parametrisation(["depth", "amplitude", "offset"], _from_amplitude, ABOUT_ECLIPSE)


def _numbers_and_errors(observation: Observation, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The columns of these names, and their errors, each (row, number)."""
    rows = observation.rows
    columns = dict(observation.extras)
    has_depths = (rows["error_high"] < UNSTATED_ERROR).all()
    if has_depths:
        columns["depth"] = rows["value"]
        columns["depth_error"] = rows["error_high"]
    for name in names:
        for needed in (name, f"{name}_error"):
            if needed not in columns:
                raise InputError(
                    f"{observation.files[0]}: has no column {needed}. Give c0, a1, b1 and so on, or depth, amplitude "
                    "and offset; each with its error, as in a1_error"
                )
    numbers = np.column_stack([columns[name] for name in names])
    errors = np.column_stack([columns[f"{name}_error"] for name in names])
    return numbers, errors


def _stated_covariances(
    observation: Observation, names: list[str], errors: np.ndarray, path: Path | None
) -> np.ndarray:
    """The covariance of each row's numbers, (row, number, number): from a file, or else diagonal."""
    if path is not None:
        return read_covariance_blocks(path, observation.extras["row"], errors)
    warn(f"{observation.name}: with no covariance, the errors of {', '.join(names)} are taken as independent")
    return errors[:, None] ** 2 * np.eye(len(names))


def _jacobians(parametrisation: _Parametrisation, numbers: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The derivatives (row, coefficient, number) of the Fourier coefficients, by central differences."""
    steps = _STEP * errors[:, None] * np.eye(errors.shape[1])  # (row, the number that is varied, number)
    above = parametrisation.to_coefficients(numbers[:, None] + steps)
    below = parametrisation.to_coefficients(numbers[:, None] - steps)
    return ((above - below) / (2 * _STEP * errors[..., None])).mT


def _projection(observation: Observation, clock: int, covariances: np.ndarray) -> Projection:
    """The projection onto held values that have these covariances. All channels fit the model at the same phases."""
    channel_count, count, _ = covariances.shape
    matrix = coefficients_to_held(count) @ np.linalg.pinv(fourier_terms(_MODEL_PHASES, count))
    return Projection(
        original=observation,
        clock=clock,
        moments=_MODEL_PHASES,
        widths=np.zeros(len(_MODEL_PHASES)),
        matrices=np.tile(matrix, (channel_count, 1, 1)),
        stated_covariance=covariances,
        common_errors=np.sqrt(covariances.diagonal(axis1=1, axis2=2)),
        floor_covariance=np.tile(np.eye(count), (channel_count, 1, 1)),
    )


def from_coefficients(observation: Observation, covariance: Path | None) -> tuple[Observation, Projection]:
    """The held values of a file that has a row for each channel. `covariance` is a file with a block for each row."""
    parametrisation = _parametrisation_of(observation)
    names = parametrisation.names
    numbers, errors = _numbers_and_errors(observation, names)
    firsts = channels_of(observation.rows).firsts
    if len(firsts) < len(observation.rows):
        raise InputError(f"{observation.files[0]}: has a channel twice; make them two observations")
    stated = _stated_covariances(observation, names, errors, covariance)

    to_held = coefficients_to_held(len(names))
    values = (parametrisation.to_coefficients(numbers) @ to_held.T)[firsts]
    jacobians = to_held @ _jacobians(parametrisation, numbers, errors)
    covariances = (jacobians @ stated @ jacobians.mT)[firsts]
    if not (np.linalg.cond(covariances) < _SINGULAR).all():
        raise InputError(f"{observation.files[0]}: an amplitude of zero has no offset; give c0, a1 and b1 instead")
    projection = _projection(observation, parametrisation.clock, covariances)
    return held_observation(observation, firsts, values, covariances), projection
