"""Store small models of today's format, with their answers: `python -m tests.stored_models.make NAME`."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from arimaplus_ray import Model, Registry, train, update
from tests.helpers import noise, series, weekly

# These are not stored, so they may improve.
COMPUTED_ALERTS = ["alert_score", "is_alert", "incident_id", "anomaly_kind"]
COMPUTED_ALERTS += ["incident_status", "incident_resolution", "expected_value"]


def fiscal_chain(folder):
    """Shops on a 4-4-5 calendar, with promotions and a total. One is new and one has stopped."""
    weeks = np.cumsum(np.resize([4, 4, 5], 52))
    t, times = np.arange(52), pd.Timestamp("2019-01-05") + pd.to_timedelta(7 * weeks, "D")
    promo, season = noise(4, 52, seed=3) > 0.8, 1 + 0.4 * np.sin(t * np.pi / 6)
    units = 100 * season * (1 + promo) * (1 + 0.02 * noise(4, 52)) * [t >= 0, t >= 0, t >= 0, t < 42]
    rows = pd.DataFrame({"shop": np.repeat(list("abcd"), 52), "ts": np.tile(times, 4), "y": units.ravel()})
    rows = rows.assign(promo=1.0 * promo.ravel()).drop(range(42))
    options = {"id_cols": ["shop"], "hierarchy_cols": ["shop"], "feature_cols": ["promo"], "horizon": 2}
    future = json.loads(rows[rows.ts >= times[50]].drop(columns="y").to_json(orient="records", date_format="iso"))
    return train(rows[rows.ts < times[50]], folder / "chain", **options), future


def depot(folder):
    """An item sold in packs, a meter, and an item that ran out and has a gap at the end. Version 1 is thinned."""
    random, t = np.random.default_rng(1), np.arange(121)
    ran_out = (t > 60) & (t < 66)
    rows = pd.concat(
        [
            series(6.0 * random.poisson(0.2, 121), item="packs", stocked=True),
            series(np.cumsum(random.gamma(4, 2, 121)), item="meter", stocked=True),
            series(np.where(t < 119, (30 + noise(121)) * ~ran_out, np.nan), item="soup", stocked=~ran_out),
        ]
    )
    last = rows.ts == rows.ts.max()
    first = train(rows[~last], folder / "depot", horizon=14, id_cols=["item"], available_col="stocked")
    update(first.uri, rows[last])
    Registry(folder).gc(keep_whole=1)
    return Model.load(first.uri)


def recorded(model, method, **arguments):
    answer = getattr(model, method)(**arguments).drop(columns=COMPUTED_ALERTS, errors="ignore")
    rows = json.loads(answer.to_json(orient="records", date_format="iso", double_precision=12))
    at = np.unique(np.linspace(0, len(rows) - 1, 6).astype(int)).tolist() if rows else []
    return {"method": method, "arguments": arguments, "at": at, "rows": [rows[number] for number in at]}


def main(folder):
    folder.mkdir()
    t = np.arange(400)
    smooth = series(
        50 + weekly(400) + noise(400) + 20 * (t > 250) + 40 * (t == 100) - 30 * (t == 354), region="north", store=1
    )
    sparse = series(np.random.default_rng(0).poisson(0.4, 60), start="2020-12-11", region="north", store=2)
    failed = series([1], start="2021-02-08", region="south", store=3)
    ids = {"id_cols": ["region", "store"], "hierarchy_cols": ["region", "store"]}
    sales = train(
        pd.concat([smooth.drop(30), sparse, failed]),
        folder / "sales",
        horizon=5,
        holiday_region="US",
        point_forecast="median",
        **ids,
    )

    days = pd.bdate_range("2024-02-01", periods=63, tz="Europe/Paris")
    shares = pd.DataFrame({"ts": days, "x": noise(63), "kind": np.resize(["a", "b", "c"], 63)}).assign(
        y=lambda rows: 50 + 5 * rows.x + noise(63, seed=1)
    )
    limits = {"forecast_limit_lower_bound": 0, "forecast_limit_upper_bound": 100}
    limited = train(shares[:60], folder / "limited", horizon=3, feature_cols=["x", "kind"], **limits)
    future = json.loads(shares[60:].to_json(orient="records", date_format="iso"))
    monthly = train(
        series(np.linspace(50, 200, 60) * np.resize([0.7, 1, 1.3, 1.1, 0.9, 1], 60) + noise(60), "ME"),
        folder / "monthly",
        horizon=4,
    )

    hours = np.arange(600)
    jobs = 20 + 30 * (hours % 10 == 0) + 8 * np.sin(hours * np.pi / 12) + noise(600) * (1 + 4 * (hours % 24 > 16))
    hourly = train(series(jobs, "h"), folder / "hourly", horizon=12)

    monitor = hourly.monitor()
    monitor.observe(series([20, 22, 400], "h", start="2020-01-31"))
    monitor.save(folder / "hourly.state")
    chain, planned = fiscal_chain(folder)

    plain = ("detect_anomalies", "arima_evaluate", "arima_coefficients", "component_shares")
    answers = {}
    covariates = {"limited": future, "chain": planned}
    for model in (sales, limited, monthly, hourly, chain, depot(folder)):
        data = covariates.get(model.name)
        answers[model.name] = [recorded(model, method) for method in plain]
        answers[model.name] += [
            recorded(model, method, confidence_level=0.8, data=data) for method in ("forecast", "explain_forecast")
        ]
        answers[model.name].append(recorded(model, "forecast", data=data, quantiles=[0.05, 0.5, 0.7]))
        answers[model.name].append(recorded(model, "forecast", data=data, cumulative=True, quantiles=[0.1, 0.9]))
        Registry(folder).set_alias(model.name, "production")
    answers["sales"] += [recorded(sales, method) for method in ("holiday_info", "change_points")]
    answers["limited"] += [
        recorded(limited, "evaluate", data=future),
        recorded(limited, "detect_anomalies", data=future, sequential=True),
    ]
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    main(Path(__file__).parent / sys.argv[1])
