"""Each part of the distribution, against scipy or against its own samples."""

import numpy as np
import pytest
from scipy import stats

from arimaplus_ray.distribution.correlation import ErrorCorrelation
from arimaplus_ray.distribution.forecast import ForecastDistribution
from arimaplus_ray.distribution.limits import Limits
from arimaplus_ray.distribution.student import TwoPieceT
from arimaplus_ray.distribution.zeros import intermittent_demand

STEPS = 5
NONE, FLOOR, BOTH = (
    Limits(np.array([lower]), np.array([upper]), np.array([transformed]))
    for lower, upper, transformed in ((-np.inf, np.inf, False), (0.0, np.inf, False), (0.0, 10.0, True))
)
WALK = ErrorCorrelation(np.ones((1, STEPS)), np.zeros((1, STEPS)), np.zeros(STEPS, int), np.arange(STEPS))


def steps(limits=NONE, centre=3.0, **parameters):
    given = {name: np.full(STEPS, value) for name, value in parameters.items()}
    return ForecastDistribution(np.full(STEPS, centre), np.sqrt(np.arange(1.0, STEPS + 1)), limits, **given)


MIXES = {
    "normal": steps(),
    "skewed and heavy": steps(degrees_of_freedom=4.0, median_offset=-0.3, spread_below=0.6, spread_above=1.4),
    "clipped counts": steps(FLOOR, pack_size=1.0),
    "transformed": steps(BOTH),
    "rare packs": steps(FLOOR, pack_size=6.0, demand_size=9.0, demand_variation=0.7),
    "lumpy": steps(FLOOR, demand_size=9.0, demand_variation=1.2),
    "may have stopped": steps(stop_probability=0.3),
    "rare, and may have stopped": steps(FLOOR, pack_size=1.0, demand_size=4.0, stop_probability=0.5),
}
each_mix = pytest.mark.parametrize("distribution", MIXES.values(), ids=MIXES)


@each_mix
def test_the_quantile_inverts_the_cdf(distribution):
    for share in np.random.default_rng(0).random(50):
        below, at_most = distribution.cdf(distribution.quantile(share))
        assert ((below <= share + 1e-9) & (share <= at_most + 1e-9)).all()


@each_mix
def test_samples_follow_the_cdf(distribution):
    paths = distribution.sample(WALK, 1500, np.zeros(1, int))
    for share in (0.1, 0.5, 0.9):
        values = distribution.quantile(share)
        np.testing.assert_allclose((paths <= values).mean(axis=0), distribution.cdf(values).at_most, atol=0.04)


@pytest.mark.parametrize("name", ["normal", "rare packs", "lumpy", "may have stopped"])
def test_the_mean_is_that_of_the_quantiles(name):
    values = [MIXES[name].quantile(share) for share in np.arange(0.00025, 1, 0.0005)]
    np.testing.assert_allclose(np.mean(values, axis=0), MIXES[name].mean(), rtol=0.03)
    if name == "may have stopped":
        np.testing.assert_allclose(np.std(values, axis=0), MIXES[name].standard_error(), rtol=0.01)


def test_the_symmetric_t_is_scipy_s():
    scale, degrees = np.array([2.0, 0.5, 3.0]), np.array([2.5, 7.0, 60.0])
    ours, theirs = TwoPieceT.symmetric(scale, degrees), stats.t(degrees, scale=scale)
    np.testing.assert_allclose(ours.cdf(np.array([-30.0, 1.0, 2.0])).at_most, theirs.cdf([-30.0, 1.0, 2.0]))
    for share in (0.001, 0.025, 0.6):
        np.testing.assert_allclose(ours.quantile(share), theirs.ppf(share))


@pytest.mark.parametrize("rate", [0.1, 0.5, 1.2])
def test_intermittent_demand_with_a_poisson_s_sizes_is_near_that_poisson(rate):
    counts, poisson = np.arange(8.0), stats.poisson(rate)
    size = rate / poisson.sf(0)
    variation = np.sqrt(size * (1 + rate - size)) / (size - 0.5)
    ours = intermittent_demand(np.full(8, rate), size, variation, 1.0)
    np.testing.assert_allclose(ours.cdf(counts).at_most, poisson.cdf(counts), atol=0.04)


def test_the_variance_of_a_sum_is_that_of_the_full_covariance_matrix_and_of_the_draws():
    psi, sizes = np.array([1.0, 0.8, 0.5, 0.45, 0.4]), np.array([2.0, 0.0, 1.0, 3.0, 1.5])
    correlation = WALK._replace(psi=psi[None], drift=0.2 * psi.cumsum()[None])
    loadings = np.column_stack([np.tril(psi[np.subtract.outer(range(STEPS), range(STEPS))]), correlation.drift[0]])
    assert correlation.variance_of_sum(sizes) == pytest.approx(sizes @ loadings @ loadings.T @ sizes)
    draws = (
        correlation.errors(np.random.default_rng(0).normal(size=(20_000, 1, STEPS + 1))) * correlation.relative_errors()
    )
    assert (draws @ sizes).var() == pytest.approx(correlation.variance_of_sum(sizes)[0], rel=0.04)
