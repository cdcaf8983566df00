"""What a referee would ask about a posterior."""

import numpy as np

from ..posterior.contribution import unseen_layers
from ..posterior.posterior import Posterior

_FEW_SAMPLES = 400
_EDGE = 0.05  # the share of the prior that counts as being at a bound
_PILED_UP = 0.15  # this much of the posterior there is three times the prior's density
_ALLOWANCES = ("model_error", "error_floor")  # at their lower bound these are merely not needed
_NEVER_NEGATIVE = (
    "albedo",
    "edge_width",
    "common_share",
    "dilution",
    "eccentricity",
)  # so a bound at zero is nature's own
_UNLIKELY = 1e-3
_FROM_THE_FLOOR = 0.25
_ROAMING = 0.15  # the scatter of ln T that counts as free
_FREED = 1.5  # the factor by which a gas or cloud must widen that scatter


def _against_priors(posterior: Posterior) -> list[str]:
    """These follow `Posterior.limit`, as the table does."""
    pressed = []
    for name, prior, bounds in zip(posterior.names, posterior.prior["samples"].T, posterior.prior["bounds"]):
        lowest, highest = np.quantile(prior, [_EDGE, 1 - _EDGE])
        masses = posterior.weights[posterior[name] < lowest].sum(), posterior.weights[posterior[name] > highest].sum()
        open_sides = posterior._open_sides(name)
        for side, mass, bound, is_open in zip(("lower", "upper"), masses, bounds, open_sides):
            if side == "lower" and (name.endswith(_ALLOWANCES) or (name.endswith(_NEVER_NEGATIVE) and bound == 0)):
                continue
            if np.isfinite(bound) and is_open and mass > _PILED_UP:
                pressed.append(f"{name} ({side}, {bound:g})")
            elif "normal" in posterior.info["parameters"][name]["prior"] and mass > 0.5:
                pressed.append(f"{name} (the {side} tail of its normal prior)")
    found = []
    if pressed:
        found.append(f"Against a bound of the prior, so the result depends on that bound: {', '.join(pressed)}")
    if unmeasured := [name for name in [*posterior.names, *posterior.derived] if posterior.limit(name) == "none"]:
        found.append(f"Set by the prior, so not measured: {', '.join(unmeasured)}")
    return found


def _extrapolated_night(posterior: Posterior) -> list[str]:
    reasons = posterior.info["extrapolated"]
    if "T_eff_night" not in reasons:
        return []
    others = [name for name in ("T_bright_night", "recirculation", "bond_albedo") if name in reasons]
    also = f", and with it {', '.join(others)}" if others else ""
    return [f"T_eff_night is an extrapolation{also}: {reasons['T_eff_night']}. The intervals leave out that error"]


def _modes(posterior: Posterior) -> list[str]:
    if len(weights := posterior.mode_weights) == 1:
        return []
    return [
        f"There are {len(weights)} modes, which hold {', '.join(f'{weight:.0%}' for weight in weights)} of the "
        f"posterior and differ in {', '.join(posterior.names[index] for index in posterior._split[1])}. Quote each by "
        "itself; their weights vary with the seed"
    ]


def _goodness(posterior: Posterior) -> list[str]:
    from scipy.special import chdtr

    chi2, points = posterior.info["chi2_best"], posterior.info["n_data"]
    # How many parameters the data truly constrain is unknown, so each test takes the lenient count.
    if 1 - chdtr(points, chi2) < _UNLIKELY:
        return [
            f"A poor fit: chi2 = {chi2:.1f} (chi2_plain = {posterior.info['chi2_plain']:.1f}) for {points} points. The "
            "model or the errors are wrong, so the intervals are too"
        ]
    parts = posterior.info["by_observation"]
    if poor := [name for name, own in parts.items() if 1 - chdtr(own["n_data"], own["chi2"]) < _UNLIKELY / len(parts)]:
        return [f"A poor fit of {', '.join(poor)}, though chi2 is acceptable over all the data"]
    if points > len(posterior.names) and chdtr(points - len(posterior.names), chi2) < _UNLIKELY:
        return [
            f"Too good a fit: chi2 = {chi2:.1f} (chi2_plain = {posterior.info['chi2_plain']:.1f}) for {points} points. "
            "The errors are overstated or correlated, or there is no noise"
        ]
    return []


def _depth(posterior: Posterior) -> list[str]:
    lowest = posterior.profiles["contribution"][:, -1]
    regions = [name for name, shares in zip(posterior.info["regions"], lowest) if (shares > _FROM_THE_FLOOR).any()]
    if not regions:
        return []
    return [
        f"At the best fit, up to {lowest.max():.0%} of a channel's light comes from the very bottom of the atmosphere "
        f"({', '.join(regions)}), so the result depends on atmosphere.pressure_range"
    ]


def hidden_layers(posterior: Posterior, temperatures: np.ndarray, veiling: list[str]) -> list[str]:
    """Whatever hides a layer frees its temperature, and that prior volume counts as evidence for hiding it.

    `temperatures` (draw, region, layer) belong to the stored draws, and `veiling` names the gases and clouds.
    """
    unseen, deepest = unseen_layers(posterior), np.log(temperatures[:, :, -1])
    if not veiling:
        return []
    roaming, culprits = {}, set()
    for index in np.flatnonzero(unseen[:, -1] & (deepest.std(axis=0) > _ROAMING)):
        own, freed = deepest[:, index], set()
        for name in veiling:
            thirds = [part.std() for part in np.array_split(own[posterior[name][posterior.fit["draws"]].argsort()], 3)]
            freed |= {name} if max(thirds[0], thirds[2]) > _FREED * min(thirds[0], thirds[2]) else set()
        if freed or (deepest - own[:, None]).std(axis=0).max() > _ROAMING:
            roaming[posterior.info["regions"][index]] = posterior.profiles["pressure"][unseen[index]][0]
            culprits |= freed
    if not roaming:
        return []
    where = ", ".join(f"{region} below {pressure:.2g} bar" for region, pressure in roaming.items())
    advice = "Make the deep temperature's prior no wider than you believe"
    if (deepest - deepest[:, :1]).std(axis=0).max() > _ROAMING:
        advice = "Give all regions one deep temperature (T_deep, or T_surf), with a prior no wider than you believe"
    return [
        f"The posterior leans on layers that the data cannot see ({where}). Their temperatures roam freely, which "
        f"rewards whatever hides them, so {', '.join(sorted(culprits)) or 'the abundances'} may be biased. {advice}"
    ]


def referee(posterior: Posterior, beyond_tables: dict[tuple[str, str], float]) -> list[str]:
    """`beyond_tables` is the share of the posterior in which a region leaves a table's temperatures."""
    found = _modes(posterior) + _goodness(posterior) + _against_priors(posterior) + _depth(posterior)
    found += _extrapolated_night(posterior)
    if (count := posterior.info["effective_samples"]) < _FEW_SAMPLES:
        found.append(f"Only {count:.0f} effective samples, so the intervals are noisy; use more live points or steps")
    for region in dict.fromkeys(region for region, _ in beyond_tables):
        shares = {table: share for (where, table), share in beyond_tables.items() if where == region}
        found.append(
            f"In {max(shares.values()):.1%} of the posterior the {region} region's temperatures leave the range of "
            f"the tables of {', '.join(shares)}; their edges were used"
        )
    return found
