"""No forecast, bound or component lies absurdly far from what a series has shown, however odd the series."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import series

LENGTHS = {
    "15min": [5, 9, 40, 300],
    "h": [7, 30, 60, 400],
    "D": [4, 10, 45, 380, 650],
    "W": [6, 20, 60, 110],
    "MS": [4, 13, 20, 40],
}
HORIZON = 48


def odd_level(rng, t):
    at, size = rng.integers(1, t.size), 10 ** rng.uniform(0.3, 3)
    return rng.choice(
        [
            np.ones(t.size),
            np.where(t < at, 1, size),
            np.where(t < at, size, 1),
            size ** (t / t.size),
            size ** (-t / t.size),
            size ** (np.maximum(t - at, 0) / (t.size - at)),
            1 + size * np.exp(-np.abs(t - at) / (1 + t.size / 20)),
            1 + t % at,
            1.0 * (t >= at),
            1.0 * (t < at),
            (t / t.size - 0.5) ** 3,
            rng.normal(size=t.size).cumsum().cumsum(),
            np.exp(rng.normal(size=t.size).cumsum() * 3 / np.sqrt(t.size)),
        ]
    )


def odd_values(rng, length):
    t = np.arange(length)
    values = odd_level(rng, t) * np.resize(rng.lognormal(0, rng.choice([0, 0.1, 1]), rng.choice([7, 12, 24])), length)
    values *= rng.lognormal(0, rng.choice([0, 0.02, 0.5]), length)
    values *= rng.random(length) > rng.choice([0, 0, 0.1, 0.7])
    values[rng.choice([0, length - 1, rng.integers(length)])] *= rng.choice([1, 1, 30])
    return np.round(values * 10) if rng.random() < 0.2 else values * 10 ** rng.uniform(-3, 6)


def odd_series(freq, count, seed):
    rng = np.random.default_rng(seed)
    return pd.concat(series(odd_values(rng, rng.choice(LENGTHS[freq])), freq, id=number) for number in range(count))


def excesses(rows, model):
    """Return each series' largest numbers over its largest value, ahead also over the horizon's share of its length."""
    shown = rows.groupby("id").y.agg(largest=lambda values: values.abs().max(), length="size")
    explained = model.explain_forecast()
    sizes = explained.select_dtypes(float).abs().groupby([explained.time_series_type, explained.id]).max()
    past, future = (sizes.loc[kind].div(shown.largest, axis=0) for kind in ("history", "forecast"))
    future = future.div(1 + HORIZON / shown.length, axis=0)
    parts = "^trend|^seasonal|^holiday|^spikes|^step"
    return pd.DataFrame(
        {
            "forecast": future.time_series_data,
            "bound": future.filter(like="_bound").max(axis=1),
            "component": pd.concat([past, future], axis=1).filter(regex=parts).max(axis=1),
        }
    )[shown.largest > 0]


@pytest.mark.parametrize("freq", LENGTHS)
def test_nothing_lies_absurdly_far_from_what_the_series_has_shown(fit, freq):
    rows = odd_series(freq, 600, seed=0)
    model = fit(rows, horizon=HORIZON)
    assert model.info["counts"]["series_failed"] == 0
    found = excesses(rows, model)
    assert np.isfinite(found).all(axis=None)
    assert (found.max() < pd.Series({"forecast": 10, "bound": 30, "component": 10})).all(), found.max()
