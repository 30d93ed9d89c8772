"""The example of docs/development.md: one module and one line add a component everywhere."""

import re

import numpy as np
import pytest

from arimaplus_ray import Model, update
from arimaplus_ray.stages import pipeline
from tests.helpers import REPOSITORY, component_sum, noise, panel


@pytest.fixture
def model(fit, monkeypatch):
    module, line = re.findall(
        r"```(?:py|text)\n(.*?)```", (REPOSITORY / "docs" / "development.md").read_text(), re.DOTALL
    )
    names = {"__package__": "arimaplus_ray.stages"}
    exec(module, names)
    stages = list(pipeline.STAGES)
    stages.insert(
        [stage.name for stage in stages].index("young seasons"), eval(line.strip(" ,\n"), vars(pipeline) | names)
    )
    monkeypatch.setattr(pipeline, "STAGES", stages)
    data = panel(100 + noise(2, 700))
    data["y"] -= 30 * ((data.ts.dt.day == 13) & (data.ts.dt.day_of_week == 4))
    return Model.load(fit(data, hierarchy_cols=["id"], horizon=365).uri)


def test_it_is_stored_explained_forecast_and_summed_into_totals(model):
    explained = model.explain_forecast()
    unlucky = explained[explained.time_series_timestamp == "2022-05-13"]
    np.testing.assert_allclose(unlucky.friday_13th, [-30, -30, -60], atol=3)
    np.testing.assert_allclose(unlucky.time_series_data, [70, 70, 140], atol=3)
    np.testing.assert_allclose(component_sum(explained) + explained.friday_13th, explained.time_series_data)
    assert (model.component_shares().friday_13th > 0).all()
    assert not model.detect_anomalies(anomaly_prob_threshold=0.999999).is_anomaly.any()


def test_it_is_drawn(model):
    assert "friday 13th" in [axes.get_title("left") for axes in model.plot_components("s0000").axes]


def test_it_survives_an_update(model):
    updated = update(model.uri, panel([[100.0]], start="2020-01-07"), quiet=True)
    assert (updated.explain_forecast().groupby("id").friday_13th.min() < -25).all()
