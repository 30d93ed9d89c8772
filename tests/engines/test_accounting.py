"""Nothing is published from a part of the work, and the user's Ray is left as it was."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from arimaplus_ray import ArimaPlusError, ClusterError, Registry, batch_predict, train
from tests.helpers import COLUMNS, assert_same_answers, run_python, shops

pytestmark = pytest.mark.usefixtures("ray_cluster")


@pytest.fixture
def forgiving(monkeypatch):
    import ray.data

    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 500)
    monkeypatch.setattr(ray.data.DataContext.get_current(), "max_errored_blocks", -1)


def failing_on_one_block(monkeypatch):
    """Make the packing of the block with the last shop fail, with an error that is not ours."""
    from arimaplus_ray.ingest.buckets import Packer

    def packer(*settings):
        def pack(table, summary):
            if "s0011" in table["id"].to_pylist():
                raise RuntimeError("The disk is on fire")
            return Packer(*settings)(table, summary)

        return pack

    monkeypatch.setattr("arimaplus_ray.training.preparation.Packer", packer)


@pytest.mark.usefixtures("forgiving")
@pytest.mark.parametrize("form", ["files", "dataset"])
@pytest.mark.parametrize("setting_holds", [True, False])
def test_a_block_that_fails_is_never_dropped(tmp_path, monkeypatch, form, setting_holds):
    import ray.data

    parts = [rows for _, rows in shops(12).groupby("id")]
    for number, rows in enumerate(parts):
        rows.to_csv(tmp_path / f"{number}.csv", index=False)
    failing_on_one_block(monkeypatch)
    if not setting_holds:  # the accounts must notice by themselves
        monkeypatch.setattr("arimaplus_ray.engines.ray_data.configured", lambda dataset: dataset)
    data = tmp_path / "*.csv" if form == "files" else ray.data.from_pandas(parts)
    with pytest.raises(ClusterError, match="on fire" if setting_holds else "lost or doubled"):
        train(data, tmp_path / "models" / "m", engine="ray", **COLUMNS)
    assert Registry(tmp_path / "models").list() == []


@pytest.mark.usefixtures("forgiving")
@pytest.mark.parametrize("engine", ["local", "ray"])
def test_nor_is_a_block_of_the_user_s_own_dataset(tmp_path, engine):
    import ray.data

    def checked(rows):
        assert "s0003" not in rows["id"]
        return rows

    data = ray.data.from_pandas([rows for _, rows in shops().groupby("id")]).map_batches(checked, batch_size=None)
    with pytest.raises(ArimaPlusError):
        train(data, tmp_path / "m", engine=engine, **COLUMNS)
    assert data.context.max_errored_blocks == -1


@pytest.mark.usefixtures("forgiving")
def test_rows_that_the_shuffle_loses_are_missed(tmp_path, monkeypatch):
    from arimaplus_ray.engines.ray_data import _Scattered

    def lossy(self, buckets, shuffled=_Scattered.by_bucket):
        return shuffled(self, buckets).filter(lambda row: row["bucket"] != 1 or row["part"] is None)

    monkeypatch.setattr(_Scattered, "by_bucket", lossy)
    with pytest.raises(ClusterError, match="lost or doubled some rows"):
        train(shops(12), tmp_path / "m", engine="ray", **COLUMNS)


@pytest.mark.usefixtures("forgiving")
def test_overlapping_calls_leave_the_context_and_the_log_as_they_were(fit, tmp_path):
    import ray.data

    def settings():
        context = ray.data.DataContext.get_current()
        levels = [handler.level for handler in logging.getLogger("ray.data").handlers]
        return context.max_errored_blocks, context.shuffle_strategy, context.enable_progress_bars, levels

    before, during = settings(), set()
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(train, shops(n), tmp_path / f"m{n}", engine="ray", **COLUMNS) for n in (4, 24)]
        while not all(job.done() for job in jobs):
            during.add(settings()[:3])
            time.sleep(0.01)
    assert (settings(), during) == (before, {before[:3]})
    assert_same_answers(jobs[1].result(), fit(shops(24)))


def test_an_embedded_ray_lasts_until_the_last_call_that_shares_it_has_ended():
    code = """
import ray
from arimaplus_ray import ray_session
first, second = ray_session(), ray_session()
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
print(ray.is_initialized())
second.__exit__(None, None, None)
print(ray.is_initialized())
"""
    assert run_python(code).split() == ["True", "False"]


def test_a_result_with_a_part_missing_is_not_marked_as_whole(fit, tmp_path, monkeypatch):
    from arimaplus_ray.model import batch_predict as module

    def elsewhere(*arguments, predict=module._predict_bucket):
        found = predict(*arguments)
        (tmp_path / "out" / "part-000000.parquet").unlink(missing_ok=True)
        return found

    monkeypatch.setattr(module, "_predict_bucket", elsewhere)
    with pytest.raises(ClusterError, match="part-000000.parquet is missing"):
        batch_predict(fit(shops()).uri, "forecast", tmp_path / "out", engine="ray", quiet=True)
    assert not (tmp_path / "out" / "_SUCCESS").exists()
