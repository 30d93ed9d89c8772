"""The routines that replace numpy's in kernels give numpy's results."""

import numpy as np
import pytest

from arimaplus_ray.kernels.exponentials import LARGEST_LOG, exponentiate, logarithms
from arimaplus_ray.kernels.numerics import extremes, moving_average, quantile

ODD = [0.0, -1.0, np.nan, np.inf, 5e-324, 1e-310, 1.0, 1.7e308]


def test_logarithms_and_exponentials_are_right_to_the_last_bits():
    random = np.random.default_rng(0)
    powers = np.concatenate([random.uniform(-LARGEST_LOG, LARGEST_LOG, 5000), random.normal(0, 1e-3, 500), [0, np.nan]])
    values = np.append(np.exp(powers), ODD)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(logarithms(values, 0.0), np.log(np.maximum(values, 0.0)), rtol=1e-15)
    exponentiate(found := np.append(powers, [np.inf, -np.inf]))
    np.testing.assert_allclose(found, np.exp([*powers, LARGEST_LOG, -LARGEST_LOG]), rtol=1e-15)


@pytest.mark.parametrize("seed", range(5))
def test_order_statistics_of_any_number_of_values_with_ties_and_gaps(seed):
    random = np.random.default_rng(seed)
    for size in [*range(40), 100, 777]:
        values = np.round(random.standard_t(2, size), random.choice([0, 9]))
        values[random.random(size) < 0.1] = random.choice([np.nan, np.inf, -np.inf])
        known = values[~np.isnan(values)]
        assert extremes(values) == ((known.min(), known.max()) if known.size else (0, 0))
        for share, absolute in zip(random.random(6), [False, True] * 3, strict=True):
            ordered = np.sort(np.abs(known) if absolute else known)
            assert quantile(values, share, absolute) == (
                ordered[int(share * (known.size - 1) + 0.5)] if known.size else 0
            )


def test_moving_averages_of_every_window():
    values = np.random.default_rng(0).normal(size=41)
    for window in range(1, 42):
        expected = np.convolve(values, np.ones(window) / window, "valid")
        np.testing.assert_allclose(moving_average(values, window), expected, atol=1e-14)
