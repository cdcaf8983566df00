"""Phase curves of which only a few harmonics were measured.

A channel's n harmonics and its mean are 2n + 1 numbers. They are held as the curve's values at as many evenly spaced
phases, with their covariance, and are compared with the same harmonics of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.surface.orbit import ABOUT_ECLIPSE, PHASE

from ..errors import InputError
from .columns import COEFFICIENTS
from .grouping import channels_of, distinct, members
from .observation import Observation, read_matrix

_MODEL_PHASES = (np.arange(16) + 0.5) / 16
_UNLIKELY = 1e-4


def waves(phases: np.ndarray, count: int) -> np.ndarray:
    """(phase, count): 1, then the cosine and the sine of each harmonic."""
    orders = (np.arange(count) + 1) // 2
    return np.cos(2 * np.pi * np.outer(phases, orders) - np.pi / 2 * ((np.arange(count) % 2 == 0) & (orders > 0)))


def _held_phases(count: int) -> np.ndarray:
    return np.sort((0.5 + np.arange(count) / count) % 1)


@dataclass(frozen=True, eq=False)
class Projection:
    """From a channel's model in some views to its held values, and the parts of their covariance."""

    original: Observation
    clock: int  # of the views and of the held values
    moments: np.ndarray  # (view)
    widths: np.ndarray
    matrices: np.ndarray  # (channel, value, view)
    own: np.ndarray  # (channel, value, value)
    common: np.ndarray  # (channel, value): what one sigma of the common error adds
    floor: np.ndarray  # (channel, value, value), for an error floor of 1

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """(channel, coefficient), of values in the order of the observation's rows."""
        count = self.common.shape[1]
        return np.linalg.solve(waves(_held_phases(count), count), values.reshape(count, -1)).T

    def coefficient_covariances(self) -> np.ndarray:
        """(channel, coefficient, coefficient), as the file's errors make them."""
        count = self.common.shape[1]
        to_coefficients = np.linalg.inv(waves(_held_phases(count), count))
        return to_coefficients @ self.own @ to_coefficients.T


def _held(observation: Observation, firsts: np.ndarray, values: np.ndarray, own: np.ndarray) -> Observation:
    rows = np.tile(observation.rows[firsts], (values.shape[1], 1))
    rows["moment"], rows["moment_width"], rows["value"] = _held_phases(len(rows))[:, None], 0, values.T
    rows["error_low"] = rows["error_high"] = np.sqrt(own.diagonal(axis1=1, axis2=2)).T
    return replace(observation, clock=PHASE, rows=rows.ravel(), extras={})


def from_points(observation: Observation, order: int) -> tuple[Observation, Projection]:
    """By least squares. The errors are taken as those of the bins to which the curve was fitted."""
    rows, count = observation.rows, 2 * order + 1
    (firsts, channel_of), (views, view_of) = channels_of(rows), distinct(rows["moment"], rows["moment_width"])
    if observation.clock != PHASE or len(distinct(channel_of, view_of)[0]) < len(rows):
        raise InputError(
            f"observation '{observation.name}': harmonics needs each channel once at each phase, and no times"
        )
    values, errors = np.zeros((2, len(firsts), len(views)))
    values[channel_of, view_of] = rows["value"]
    errors[channel_of, view_of] = observation.errors
    per_error = np.divide(1, errors, out=np.zeros_like(errors), where=errors > 0)
    design = per_error[..., None] * waves(rows["moment"][views], count)
    if len(views) < count or (poor := np.linalg.cond(design) > 1e3).any():
        where = observation.place(firsts[0 if len(views) < count else poor.argmax()])
        raise InputError(f"{where}: this channel's phases are too few, or too close, for {order} harmonics")
    matrices = waves(_held_phases(count), count) @ np.linalg.pinv(design) * per_error[:, None]
    scaled, moments = matrices * errors[:, None], rows[views]
    parts = scaled @ scaled.mT, scaled.sum(axis=2), matrices @ matrices.mT
    held = _held(observation, firsts, (matrices @ values[..., None])[..., 0], parts[0])
    return held, Projection(observation, PHASE, moments["moment"], moments["moment_width"], matrices, *parts)


def _given(observation: Observation) -> tuple[list[str], Callable[[np.ndarray], np.ndarray]]:
    """The names of the numbers that the file has, and what turns those (..., number) into coefficients."""
    has = observation.extras.keys()
    if "c0" in has:
        order = max([int(name[1]) for name in COEFFICIENTS if name in has] + [1])
        return COEFFICIENTS[: 2 * order + 1], lambda numbers: numbers
    size = "semi_amplitude" if "semi_amplitude" in has else "amplitude"
    if size == "amplitude" and size in has:
        warn(
            f"{observation.name}: the amplitude is taken from trough to peak; name it semi_amplitude if it is half that"
        )

    def coefficients(numbers: np.ndarray) -> np.ndarray:
        wave = numbers[..., 1] / (2 if size == "amplitude" else 1) * np.exp(1j * np.radians(numbers[..., 2]))
        return np.stack([numbers[..., 0] - wave.real, -wave.real, wave.imag], axis=-1)

    return ["depth", size, "offset"], coefficients


def _covariances(path: Path, observation: Observation, errors: np.ndarray) -> np.ndarray:
    """The file's blocks are scaled to the errors, so they may be correlations, or covariances in any units."""
    count, matrix, rows = errors.shape[1], read_matrix(path), observation.extras["row"]
    if matrix.shape[-1] != count or matrix.size % count**2 or matrix.size // count**2 <= rows.max():
        raise InputError(f"{path}: has the shape {matrix.shape}, but needs a block of {count} by {count} for each row")
    blocks = matrix.reshape(-1, count, count)[rows]
    sizes = np.sqrt(np.abs(blocks.diagonal(axis1=1, axis2=2))) + 1e-300
    correlations, units = blocks / sizes[:, None] / sizes[..., None], sizes / errors
    if not (np.allclose(sizes, 1) or np.allclose(units, np.median(units, axis=0), rtol=0.1, atol=0)):
        raise InputError(f"{path}: its diagonals are neither 1 nor the squares of the data's errors; check its order")
    if not np.allclose(correlations, correlations.mT, atol=1e-5) or np.linalg.eigvalsh(correlations).min() < 1e-10:
        raise InputError(f"{path}: a covariance must be finite, symmetric and positive definite")
    return correlations * errors[:, None] * errors[..., None]


def from_coefficients(observation: Observation, covariance: Path | None) -> tuple[Observation, Projection]:
    (names, convert), rows = _given(observation), observation.rows
    columns = observation.extras.copy()
    if (rows["error_high"] < 1).all():  # else the file has no depths
        columns |= {"depth": rows["value"], "depth_error": rows["error_high"]}
    if missing := [name + end for name in names for end in ("", "_error") if name + end not in columns]:
        raise InputError(
            f"{observation.files[0]}: has no column {missing[0]}. Give c0, a1, b1 and so on, or depth, amplitude and "
            "offset; each with its error, as in a1_error"
        )
    if len(firsts := channels_of(rows)[0]) < len(rows):
        raise InputError(f"{observation.files[0]}: has a channel twice; make them two observations")
    numbers, errors = (np.column_stack([columns[name + end] for name in names]) for end in ("", "_error"))
    if covariance is None:
        warn(f"{observation.name}: with no covariance, the errors of {', '.join(names)} are taken as independent")
    given = _covariances(covariance, observation, errors) if covariance else errors[:, None] ** 2 * np.eye(len(names))
    held, steps = waves(_held_phases(len(names)), len(names)), 1e-3 * errors[:, None] * np.eye(len(names))
    changes = convert(numbers[:, None] + steps) - convert(numbers[:, None] - steps)
    slopes = held @ (changes / (2e-3 * errors[..., None])).mT
    own, matrix = (slopes @ given @ slopes.mT)[firsts], held @ np.linalg.pinv(waves(_MODEL_PHASES, len(names)))
    if not (np.linalg.cond(own) < 1e12).all():
        raise InputError(f"{observation.files[0]}: an amplitude of zero has no offset; give c0, a1 and b1 instead")
    parts = own, np.sqrt(own.diagonal(axis1=1, axis2=2)), np.tile(np.eye(len(names)), (len(own), 1, 1))
    # A depth and an offset refer to the eclipse, which on an eccentric orbit is not at phase 0.5.
    clock = ABOUT_ECLIPSE if "offset" in names else PHASE
    matrices = np.tile(matrix, (len(own), 1, 1))
    projection = Projection(observation, clock, _MODEL_PHASES, 0 * _MODEL_PHASES, matrices, *parts)
    return _held(observation, firsts, (convert(numbers) @ held.T)[firsts], own), projection


def warn_if_too_smooth(observation: Observation, phases: np.ndarray) -> None:
    """Noise makes points scatter about any smooth curve. If they do not, they are that curve and not measurements."""
    from scipy.special import chdtr

    rows, (firsts, channel_of) = observation.rows, channels_of(observation.rows)
    errors, misfits, freedoms = observation.errors, *np.zeros((2, 3, len(firsts)))
    for channel, own in enumerate(members(channel_of)):
        for order in range(1, min((len(own) - 3) // 2, 3) + 1 if np.ptp(rows["value"][own]) else 0):
            design, target = waves(phases[own], 2 * order + 1) / errors[own, None], rows["value"][own] / errors[own]
            misfits[order - 1, channel] = ((target - design @ np.linalg.lstsq(design, target)[0]) ** 2).sum()
            freedoms[order - 1, channel] = len(own) - 2 * order - 1
    exact, left = (misfits < 0.05 * freedoms) & (chdtr(freedoms, misfits) < 0.01), np.ones(len(firsts), bool)
    for order, (fits, misfit, freedom) in enumerate(zip(exact, misfits, freedoms), 1):
        found = fits & left
        if found.sum() > 0.1 * left.sum() and chdtr(freedom[found].sum(), misfit[found].sum()) < _UNLIKELY:
            left &= ~found
            span = rows["wavelength"][firsts[found]]
            warn(
                f"{observation.name}: {found.sum()} channels, {span.min():g}-{span.max():g} µm, are smoother in phase "
                f"than their errors allow: {order} harmonic(s) fit them with chi2 = {misfit[found].sum():.2g} for "
                f"{freedom[found].sum():.0f} degrees of freedom. They seem to be a fitted curve, whose {2 * order + 1} "
                f"numbers are counted many times. Fit the light curves; or give these channels harmonics = {order} and "
                "a common_share"
            )
    misfit, freedom = misfits[-1, left].sum(), freedoms[-1, left].sum()
    if misfit < 0.6 * freedom and chdtr(freedom, misfit) < _UNLIKELY:
        warn(
            f"{observation.name}: the data are smoother in phase than their errors allow (chi2 = {misfit:.3g} about "
            f"three harmonics, for {freedom:.0f} degrees of freedom), so the errors are correlated; fit a common_share "
            "and a correlation_length"
        )
