"""A job that dies, and the one that takes over its finished shards."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ClusterError, Registry, train
from arimaplus_ray.training.shard import fitting
from tests.helpers import COLUMNS, assert_same_answers, noise, run_command, shops

BUCKETS = 8


@pytest.fixture(autouse=True)
def eight_buckets(monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.preparation.count_buckets", lambda rows, cpus: BUCKETS)
    monkeypatch.setattr("arimaplus_ray.engines.local.usable_cpus", lambda: 1)


def table():
    rows = shops(40, 60)
    return rows.assign(x=noise(len(rows)), kind=np.where(noise(len(rows), seed=1) > 0, "a", "b"))


def die_after(shards, data, uri, **options):
    written = []

    def write_some(*arguments, write=fitting.write_shard, **named):
        if len(written) == shards:
            raise ClusterError("The head is gone.")
        written.append(1)
        return write(*arguments, **named)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(ClusterError):
        patch.setattr(fitting, "write_shard", write_some)
        train(data, uri, **COLUMNS, **options)


def reused(model):
    return model.info["timings"]["shards_reused"]


@pytest.mark.parametrize("options", [{}, {"hierarchy_cols": ["id"]}, {"holiday_region": "US", "borrow": "off"}])
def test_a_resumed_job_equals_an_undisturbed_one_even_after_two_deaths(fit, root, monkeypatch, options):
    data, expected = table(), fit(table(), **options)
    die_after(3, data, f"{root}/m", **options)
    die_after(2, data, f"{root}/m", resume=True, **options)
    monkeypatch.setattr("arimaplus_ray.training.preparation.count_buckets", lambda rows, cpus: 5)  # another cluster
    model = train(data.sample(frac=1, random_state=0), f"{root}/m", resume=True, **COLUMNS, **options)
    assert (model.version, reused(model), model.info["counts"]) == (1, 5, expected.info["counts"])
    Registry(root).gc("m")
    assert Registry(root).verify("m") > 0
    assert_same_answers(model, expected, exact=False)


@pytest.mark.parametrize(
    ("change", "options", "expected"),
    [
        (lambda rows: rows, {}, 7),
        (lambda rows: rows, {"resume": False}, 0),
        (lambda rows: rows, {"horizon": 9}, 0),
        (lambda rows: rows.assign(y=rows.y + 1e-9), {}, 0),
        (lambda rows: rows.assign(ts=rows.ts + pd.Timedelta("7D")), {}, 0),
        (lambda rows: rows.assign(x=-rows.x), {}, 0),
        (lambda rows: rows.assign(kind=rows.kind.str.upper()), {}, 0),
        (
            lambda rows: rows,
            {"custom_holidays": pd.DataFrame({"holiday_name": ["Fair"], "primary_date": ["2020-02-02"]})},
            0,
        ),
    ],
)
def test_only_shards_of_the_same_rows_and_options_are_reused(tmp_path, change, options, expected):
    fixed = {"feature_cols": ["x", "kind"], "borrow": "off"}
    die_after(7, table(), tmp_path / "m", **fixed)
    assert (
        reused(train(change(table()), tmp_path / "m", **COLUMNS, **fixed, **({"resume": True} | options))) == expected
    )


def test_a_borrower_is_fitted_again_if_a_donor_elsewhere_has_changed(fit, tmp_path):
    data = table().query("id != 's0000' or ts > '2020-02-27'")
    die_after(7, data, tmp_path / "m")
    changed = data.assign(y=data.y + 30 * (data.id > "s0020") * (data.ts.dt.weekday == 2))
    assert_same_answers(train(changed, tmp_path / "m", resume=True, **COLUMNS), fit(changed))


def test_a_damaged_or_collected_leftover_is_fitted_again(fit, tmp_path):
    die_after(4, table(), tmp_path / "m")
    first, second = sorted((tmp_path / "m").rglob("*.forecast.arrow"))[:2]
    first.write_bytes(first.read_bytes()[:-1] + b"?")
    second.unlink()
    sorted((tmp_path / "m").rglob("receipts/*/*.json"))[2].write_text("{")
    model = train(table(), tmp_path / "m", resume=True, **COLUMNS)
    assert reused(model) == 1
    assert_same_answers(model, fit(table()))


def test_a_finished_job_leaves_no_receipt(fit):
    model = fit(table(), resume=True)
    assert Registry(model.uri.rpartition("/")[0]).gc(model.name, dry_run=True)[0].files == []


def test_the_command_resumes_after_its_process_was_killed(fit, tmp_path):
    table().to_parquet(tmp_path / "rows.parquet")
    code = """
import os, sys
from arimaplus_ray import train
from arimaplus_ray.training import plan
from arimaplus_ray.training.shard import fitting
def die(*given, write=fitting.write_receipt):
    write(*given)
    os.kill(os.getpid(), 9)
plan.ROWS_PER_BUCKET, fitting.write_receipt = 300, die
train(*sys.argv[1:], data_col="y", id_cols=["id"])
"""
    paths = [tmp_path / "rows.parquet", tmp_path / "m"]
    assert subprocess.run([sys.executable, "-c", code, *paths], capture_output=True).returncode == -9
    done = run_command("train", *paths, "--data-col", "y", "--id-cols", "id", "--resume")
    assert (done.returncode, "Reused " in done.stderr, "Reused 0" in done.stderr) == (0, True, False)
