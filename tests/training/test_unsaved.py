"""Models without a URI, and `save`."""

import gc
import multiprocessing
import os
import pickle
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from arimaplus_ray import ClusterError, Model, OptionError, Registry, batch_predict, train, update
from arimaplus_ray.engines import launcher
from arimaplus_registry import held
from tests.helpers import COLUMNS, REPOSITORY, assert_same_answers, run_python, shops

ROWS = shops()
PAST, NEW = ROWS[ROWS.ts < "2020-04-25"], ROWS[ROWS.ts >= "2020-04-25"]
OPTIONS = {**COLUMNS, "horizon": 10}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(params=["in memory", "in a file"])
def either_size(request, monkeypatch):
    if request.param == "in a file":
        monkeypatch.setattr(held, "MOST_BYTES_IN_MEMORY", 1000)


def test_it_answers_as_a_stored_model_does_and_leaves_no_file(tmp_path, scratch, either_size):
    model = train(PAST, **OPTIONS)
    assert list(scratch.iterdir()) == []
    assert_same_answers(model, train(PAST, tmp_path / "m", **OPTIONS))


def test_it_shows_no_path_and_is_named_after_its_file(tmp_path, scratch):
    PAST.to_csv(tmp_path / "sales.csv", index=False)
    model = train(tmp_path / "sales.csv", **OPTIONS)
    assert (model.name, model.uri, model.info["uri"]) == ("sales", None, None)
    assert repr(model).startswith("sales, not saved")
    assert str(scratch) not in f"{model!r}{model.info}{model._repr_html_()}"
    with pytest.raises(OptionError, match="the unsaved model 'sales': the limit"):
        model.forecast(10_001)


def test_a_large_model_s_space_is_freed_with_it(scratch, monkeypatch):
    monkeypatch.setattr(held, "MOST_BYTES_IN_MEMORY", 1000)
    model = train(PAST, **OPTIONS)
    assert str(scratch) in Path("/proc/self/maps").read_text()
    del model
    gc.collect()
    assert str(scratch) not in Path("/proc/self/maps").read_text()


def test_a_failed_training_leaves_no_file(scratch):
    with pytest.raises(ValueError, match="Cannot fit"):
        train(PAST[:2].drop(columns="id"), quiet=True)
    assert list(scratch.iterdir()) == []


def test_a_pickle_answers_in_another_process(tmp_path, either_size):
    model = train(PAST, **OPTIONS)
    (tmp_path / "pickled").write_bytes(pickle.dumps(model))
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).forecast().forecast_value.sum())"
    assert float(run_python(code, tmp_path / "pickled")) == model.forecast().forecast_value.sum()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_keeps_the_model_that_its_parent_drops(either_size):
    models, context = [train(PAST, **OPTIONS)], multiprocessing.get_context("fork")
    dropped = context.Event()
    child = context.Process(target=lambda: os._exit(dropped.wait(60) and len(models[0].forecast(2))))
    child.start()
    models.clear()
    gc.collect()
    dropped.set()
    child.join(60)
    assert child.exitcode == 12


def test_save_adds_a_version_that_answers_the_same_and_can_be_updated(root):
    model = train(PAST, tags={"team": "retail"}, **OPTIONS)
    first, second = model.save(f"{root}/sales"), model.save(f"{root}/sales", tags={"try": "2"})
    assert (first.version, second.version, second.uri, model.uri) == (1, 2, f"{root}/sales", None)
    assert_same_answers(Model.load(f"{root}/sales"), model)
    assert Registry(root).describe("sales")["tags"] == {"team": "retail", "try": "2"}
    assert_same_answers(update(f"{root}/sales", NEW, quiet=True), train(ROWS, **OPTIONS))


def test_a_stored_model_of_the_first_release_is_saved_elsewhere(root):
    model = Model.load(REPOSITORY / "tests/stored_models/format-1/monthly")
    saved = model.save(f"{root}/copy")
    assert_same_answers(Model.load(saved.uri), model)
    assert saved.info["origin"] == f"copy of {model.uri}@{model.version}"


def test_what_needs_a_uri_or_a_free_version_is_refused(tmp_path):
    with pytest.raises(OptionError, match="Give a uri"):
        train(PAST, resume=True, **OPTIONS)
    with pytest.raises(OptionError, match="cannot be rewritten"):
        train(PAST, **OPTIONS).save(f"{tmp_path}/sales@1")


def test_an_update_of_a_model_leaves_it_as_it_was(tmp_path, scratch):
    model, fresh = train(PAST, **OPTIONS), train(ROWS, **OPTIONS)
    updated = update(model, NEW, quiet=True)
    assert (updated.uri, list(scratch.iterdir())) == (None, [])
    assert_same_answers(updated, fresh)
    assert_same_answers(model, train(PAST, **OPTIONS))
    stored = update(model.save(tmp_path / "m"), NEW, quiet=True)
    assert (stored.uri, stored.version) == (str(tmp_path / "m"), 2)
    assert_same_answers(stored, fresh)


def test_a_monitor_goes_on_from_its_state(tmp_path):
    model = train(PAST, **OPTIONS)
    monitor, early = model.monitor(), NEW.ts < "2020-04-30"
    monitor.observe(NEW[early])
    monitor.save(tmp_path / "state")
    expected = model.detect_anomalies(NEW, sequential=True).query("ts >= '2020-04-30'").reset_index(drop=True)
    pd.testing.assert_frame_equal(model.monitor(tmp_path / "state").observe(NEW[~early]), expected)


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_each_engine_trains_it_and_predicts_from_it(tmp_path, request, engine):
    if engine == "ray":
        request.getfixturevalue("ray_cluster")
    model = train(PAST, engine=engine, **OPTIONS)
    assert_same_answers(model, train(PAST, tmp_path / "m", **OPTIONS))
    assert batch_predict(model, "forecast", tmp_path / "out", engine=engine, quiet=True) == 60
    written = pd.read_parquet(tmp_path / "out").sort_values(["id", "forecast_timestamp"])
    assert written.forecast_value.tolist() == model.forecast().forecast_value.tolist()


def test_workers_that_cannot_see_this_machine_s_files_give_the_way_out(ray_cluster, monkeypatch):
    monkeypatch.setattr(launcher, "is_embedded", lambda: False)
    write = launcher.Store.replace  # the workers find no probe, as on another host
    monkeypatch.setattr(
        launcher.Store, "replace", lambda store, path, data: data == b"probe" or write(store, path, data)
    )
    with pytest.raises(ClusterError, match=r"without a URI.*s3://.*engine='local'"):
        train(PAST, engine="ray", **OPTIONS)
