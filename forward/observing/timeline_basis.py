"""The basis of a `Timeline`: the weights of Lagrange interpolation from its views to its exposures.

The views of the whole planet come first, at even steps in the angle travelled. Each eclipse's views follow. They lie at
even steps on the clock CONTACT, from the first contact to the second, and on from the third to the fourth. The second
and the third contact share a view, and the outer two need none.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics.interpolation import multiply_by_lagrange
from ..basics.jit import compiled, inlined

_STEPS_PER_CONTACT = 16  # in each of ingress and egress
VIEWS_PER_ECLIPSE = 2 * _STEPS_PER_CONTACT - 1
# So many neighbouring views are interpolated by one polynomial.
_WHOLE_PLANET_STENCIL = 6
_CONTACT_STENCIL = 4


class ExposureSamples(NamedTuple):
    """The Gauss points at which the exposures are sampled. All are (sample)."""

    exposure_of: np.ndarray
    angles: np.ndarray  # radians travelled since the transit at t0
    shares: np.ndarray  # of the exposure
    in_sight: np.ndarray  # the share of a uniform disc that the star does not hide


class ViewNodes(NamedTuple):
    """Where the views lie."""

    per_turn: int
    steps: np.ndarray  # the whole planet's views, sorted, in steps of 1 / per_turn of a turn since the transit at t0
    eclipses: np.ndarray  # the orbits, counted from t0, whose ingress and egress have views
    repeats: bool  # whether every orbit looks the same, so that the first stands for all


@inlined
def _stencil_weights(size: int, positions: np.ndarray) -> np.ndarray:
    """The weights (node, position) of Lagrange interpolation between the nodes 0, 1, ..., size − 1."""
    nodes = np.empty(size)
    for node in range(size):
        nodes[node] = node
    weights = np.ones((size, len(positions)))
    for node in range(size):
        multiply_by_lagrange(nodes, node, positions, weights[node])
    return weights


@inlined
def _find(nodes: np.ndarray, node: float) -> int:
    """Its index among the sorted nodes, or -1."""
    index = int(np.searchsorted(nodes, node))
    return index if index < len(nodes) and nodes[index] == node else -1


@inlined
def _add_whole_planet(basis: np.ndarray, nodes: ViewNodes, samples: ExposureSamples) -> bool:
    """Interpolate each sample between the nearest views of the whole planet. Returns False if one is missing."""
    count = len(samples.angles)
    first_steps = np.empty(count, np.intp)
    positions = np.empty(count)  # in steps from the first
    for sample in range(count):
        steps = samples.angles[sample] / (2 * math.pi) * nodes.per_turn
        first_steps[sample] = math.floor(steps) - (_WHOLE_PLANET_STENCIL // 2 - 1)
        positions[sample] = steps - first_steps[sample]
    weights = _stencil_weights(_WHOLE_PLANET_STENCIL, positions)

    for sample in range(count):
        share = samples.shares[sample] * samples.in_sight[sample]
        for node in range(_WHOLE_PLANET_STENCIL):
            step = first_steps[sample] + node
            view = step % nodes.per_turn if nodes.repeats else _find(nodes.steps, step)
            if view < 0:
                return False
            basis[samples.exposure_of[sample], view] += share * weights[node, sample]
    return True


@inlined
def _steps_into_eclipse(contact_angles: np.ndarray, angle: float) -> float:
    """How many steps an angle in ingress or egress lies from the outer contact.

    This is the inverse of `eclipse.contact_angles`.
    """
    first, second, third, fourth = contact_angles
    is_egress = angle > second
    progress = (fourth - angle) / (fourth - third) if is_egress else (angle - first) / (second - first)
    return math.asin(math.sqrt(min(progress, 1.0))) * 2 / math.pi * _STEPS_PER_CONTACT


@inlined
def _add_departures(basis: np.ndarray, nodes: ViewNodes, contact_angles: np.ndarray, samples: ExposureSamples) -> bool:
    """Interpolate each sample in ingress or egress between the nearest views there. Returns False if it has none."""
    first_contact, second_contact, third_contact, fourth_contact = contact_angles
    partly_hidden = np.empty(len(samples.angles), np.intp)
    first_steps = np.empty(len(samples.angles), np.intp)
    positions = np.empty(len(samples.angles))  # in steps from the first
    count = 0
    for sample, angle in enumerate(samples.angles):
        within_orbit = angle % (2 * math.pi)
        if first_contact < within_orbit < fourth_contact and not second_contact < within_orbit < third_contact:
            steps = _steps_into_eclipse(contact_angles, within_orbit)
            partly_hidden[count] = sample
            first_steps[count] = min(max(int(steps) - 1, 0), _STEPS_PER_CONTACT + 1 - _CONTACT_STENCIL)
            positions[count] = steps - first_steps[count]
            count += 1
    weights = _stencil_weights(_CONTACT_STENCIL, positions[:count])

    for index, sample in enumerate(partly_hidden[:count]):
        orbit_number, within_orbit = divmod(samples.angles[sample], 2 * math.pi)
        eclipse = 0 if nodes.repeats else _find(nodes.eclipses, orbit_number)
        if eclipse < 0:
            return False
        first_view = len(nodes.steps) + VIEWS_PER_ECLIPSE * eclipse
        is_egress = within_orbit > second_contact
        for node in range(_CONTACT_STENCIL):
            step = first_steps[index] + node
            if step > 0:  # at step 0 nothing is hidden yet, so it has no view
                view = VIEWS_PER_ECLIPSE - step if is_egress else step - 1
                basis[samples.exposure_of[sample], first_view + view] += samples.shares[sample] * weights[node, index]
    return True


@compiled
def fill_basis(basis: np.ndarray, node_fields: tuple, contact_angles: np.ndarray, sample_fields: tuple) -> bool:
    """Add each sample to its exposure's row of the zeroed basis. Returns False if the views do not reach one.

    The `ViewNodes` and the `ExposureSamples` come as plain tuples, which are much faster to pass.
    """
    nodes = ViewNodes(*node_fields)
    samples = ExposureSamples(*sample_fields)
    return _add_whole_planet(basis, nodes, samples) and _add_departures(basis, nodes, contact_angles, samples)
