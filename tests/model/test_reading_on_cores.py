"""Reading spreads over threads, which changes nothing but the time."""

import time

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError, train
from arimaplus_ray.engines import threads
from tests.helpers import COLUMNS, series, shops

ROWS = pd.concat([shops(40, 130).drop([17, 300]), series([1.0], id="lone")])
ROWS["id"] = pd.factorize(ROWS.id)[0]  # so that the order of keys is not that of ids
PAST, NEW = ROWS[ROWS.ts < "2020-05-05"], ROWS[ROWS.ts >= "2020-05-05"]
CALLS = [
    ("forecast", {"quantiles": [0.1]}),
    ("explain_forecast", {}),
    ("detect_anomalies", {}),
    ("detect_anomalies", {"data": NEW}),
    ("detect_anomalies", {"data": NEW, "sequential": True}),
    ("evaluate", {"data": NEW}),
    ("causal_effect", {"data": NEW}),
    ("arima_evaluate", {"show_all_candidate_models": True}),
    ("arima_coefficients", {}),
    ("component_shares", {}),
]


@pytest.fixture(scope="module")
def model():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("arimaplus_registry.shard_writer.BATCH_BYTES", 8192)
        return train(PAST, horizon=10, **COLUMNS)


@pytest.fixture
def pools(monkeypatch):
    """Pretend to have three cores and a large model, and list the pools that are started."""
    started, pool = [], threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "usable_cpus", lambda: 3)
    monkeypatch.setattr(threads, "_idle_pools", {})
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda *given: started.append(given) or pool(*given))
    monkeypatch.setattr("arimaplus_ray.model.calls.PIECE_POINTS", 150)
    monkeypatch.setattr("arimaplus_registry.snapshot._REQUEST_BYTES", 16384)
    monkeypatch.setattr("arimaplus_ray.model.stored.block._FEW_POINTS", 0)
    return started


@pytest.mark.filterwarnings("ignore::arimaplus_ray.ArimaPlusWarning")
@pytest.mark.parametrize(("method", "arguments"), CALLS, ids=[method for method, _ in CALLS])
def test_pieces_on_threads_give_the_rows_of_one_series_after_another(model, method, arguments, request):
    numbers = sorted(set(arguments.get("data", ROWS).id))
    alone = [getattr(model, method)(series={"id": number}, **arguments) for number in numbers]
    whole = getattr(model, method)(**arguments)
    pools = request.getfixturevalue("pools")
    found = getattr(model, method)(**arguments)
    assert pools
    pd.testing.assert_frame_equal(found, whole, check_exact=True)
    assert found.id.tolist() == [number for frame in alone for number in frame.id]
    for name in found.select_dtypes(float):
        expected = np.concatenate([frame[name].to_numpy(float, na_value=np.nan) for frame in alone])
        np.testing.assert_allclose(found[name], expected, rtol=1e-12)


def test_a_lookup_starts_no_thread(model, pools):
    model.explain_forecast(series={"id": 3})
    model.forecast(series=[{"id": 3}, {"id": 20}])
    assert not pools


def test_an_error_or_an_abandoned_stream_hands_its_threads_on(model, pools, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.model.model.STREAM_CELLS", 100)
    with pytest.raises(OptionError, match="needs data"):
        model.detect_anomalies(sequential=True)
    next(model.stream("explain_forecast"))
    model.forecast()
    assert len(pools) == 1


def test_no_work_goes_on_after_an_error(pools):
    begun, ended = [], []

    def work(item):
        begun.append(item)
        time.sleep(0.05 * min(item, 1))
        ended.append(item)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        list(threads.map_on_cores(work, range(1000)))
    assert sorted(begun) == sorted(ended)
    assert len(begun) < 20


def test_work_on_threads_may_itself_use_threads(pools):
    sums = threads.map_on_cores(lambda size: sum(threads.map_on_cores(abs, range(size))), range(9))
    assert list(sums) == [sum(range(size)) for size in range(9)]


def test_few_items_are_taken_ahead_of_the_one_in_use(pools):
    items = iter(range(1000))
    assert next(threads.map_on_cores(str, items)) == "0"
    assert next(items) < 20


def test_a_ray_task_keeps_to_the_cores_that_it_asked_for(ray_cluster):
    import ray

    assert ray.get(ray.remote(num_cpus=1)(lambda: threads.own_cpus()).remote()) == 1
    assert threads.own_cpus() == threads.usable_cpus()
