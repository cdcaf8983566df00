import numpy as np
import pytest
from scipy import stats

from priors import CentredLogRatio, LogUniform, Normal, Prior, PriorTransform, TruncatedNormal, Uniform

U = np.linspace(0.001, 0.999, 51)


@pytest.mark.parametrize(
    "prior, twin",
    [
        (Uniform(-2, 5), stats.uniform(-2, 7)),
        (LogUniform(1e-10, 3e-2), stats.loguniform(1e-10, 3e-2)),
        (Normal(3, 0.5), stats.norm(3, 0.5)),
        (TruncatedNormal(1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)),
        (TruncatedNormal(0, 1, 12, np.inf), stats.truncnorm(12, np.inf)),
        (TruncatedNormal(0, 1, -15, -12), stats.truncnorm(-15, -12)),
    ],
)
def test_quantiles_match_scipy_and_the_ends_stay_in_bounds(prior, twin):
    transform = PriorTransform([prior])
    np.testing.assert_allclose([transform(U[:, None])[:, 0], prior.quantile(U)], [twin.ppf(U)] * 2, rtol=1e-9)
    low, high = transform([[0], [1]])[:, 0]
    assert prior.support[0] <= low < high <= prior.support[1] and np.isfinite([low, high]).all()


@pytest.mark.parametrize(
    "kind, numbers",
    [
        (Uniform, (2, 1)),
        (Uniform, (1, 1)),
        (Uniform, (0, np.inf)),
        (LogUniform, (-10, -2)),
        (LogUniform, (0, 1)),
        (Normal, (1, 0)),
        (Normal, (np.nan, 1)),
        (TruncatedNormal, (0, 1, 2, 1)),
        (TruncatedNormal, (0, 1, 90, 99)),
        (CentredLogRatio, (2,)),
    ],
)
def test_senseless_numbers_are_refused(kind, numbers):
    with pytest.raises(ValueError):
        kind(*numbers)


def test_ordered_nodes_are_sorted_independent_draws():
    rng = np.random.default_rng(0)
    ours = PriorTransform([LogUniform(1e-5, 10)] * 3, ordered=[[0, 1, 2]])(rng.random((4000, 3)))
    assert (np.diff(ours) < 0).all()
    assert (
        min(stats.kstest((np.log10(ours[:, k]) + 5) / 6, stats.beta(3 - k, k + 1).cdf).pvalue for k in range(3)) > 0.01
    )


def test_centred_log_ratios_match_rejection_sampling_and_favour_no_gas():
    rng = np.random.default_rng(0)
    gases = PriorTransform([CentredLogRatio(1e-8)] * 3, compositions=[[0, 1, 2]])(rng.random((4000, 3)))
    ours = np.log10(np.column_stack([gases, 1 - gases.sum(axis=1)]))
    centred = rng.uniform(-8, 8, (60_000, 3))
    centred = np.column_stack([centred, -centred.sum(axis=1)])
    centred = centred[np.ptp(centred, axis=1) <= 8]
    twin = centred - np.log10((10**centred).sum(axis=1, keepdims=True))
    assert np.ptp(ours, axis=1).max() <= 8 + 1e-6
    assert min(stats.ks_2samp(column, twin[:, 0]).pvalue for column in ours.T) > 0.01


def test_a_users_own_prior_is_drawn_through_its_quantile():
    class Ramp(Prior):
        support = (0.0, 1.0)

        def quantile(self, u):
            return np.sqrt(u)

    transform = PriorTransform([Uniform(0, 2), Ramp()])
    np.testing.assert_allclose(transform(np.array([0.25, 0.25])), [0.5, 0.5])
