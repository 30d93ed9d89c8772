"""`gc(keep_whole=...)` keeps of old versions what `track` needs, and they say what they have lost."""

import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, Model, NotFoundError, Registry, RegistryError, track, train, update
from arimaplus_registry.store import Store
from arimaplus_registry.thinning import marker_path
from arimaplus_registry.transaction import Transaction
from tests.helpers import COLUMNS, run_command, shops

ROWS = shops(20, 400)
NIGHTS = ROWS.ts.unique()[-5:]


@pytest.fixture
def registry(root):
    train(ROWS[ROWS.ts < NIGHTS[0]], f"{root}/m", horizon=14, hierarchy_cols=["id"], **COLUMNS)
    for night in NIGHTS:
        update(f"{root}/m", ROWS[ROWS.ts == night], quiet=True)
    return Registry(root)


def test_forecasts_and_tracking_stay_and_the_newest_and_aliased_versions_are_whole(registry, root):
    registry.set_alias("m@2", "production")
    old, tracked = Model.load(f"{root}/m@3"), track(f"{root}/m", quiet=True)
    expected = old.forecast(cumulative=True, quantiles=0.9)
    (planned,) = registry.gc(keep_whole=2, dry_run=True)
    assert not any(row["thinned"] for row in registry.versions("m"))
    assert [planned] == registry.gc(keep_whole=2) and planned.thinned == [1, 3, 4]
    assert registry.gc(keep_whole=2)[0].files == []
    pd.testing.assert_frame_equal(Model.load(f"{root}/m@3").forecast(cumulative=True, quantiles=0.9), expected)
    pd.testing.assert_frame_equal(track(f"{root}/m", quiet=True), tracked)
    assert [len(Model.load(f"{root}/m@{whole}").detect_anomalies()) > 0 for whole in (2, 5, 6)] == [True] * 3
    sizes = [row["bytes"] for row in registry.versions("m")]
    assert sum(sizes) == sum(entry.size for entry in Store(f"{root}/m").files("data")) and sizes[2] < sizes[1] / 2
    assert registry.verify("m") == len(Store(f"{root}/m").files("data"))
    registry.delete("m")
    assert not Store(f"{root}/m").children("versions")


def test_a_thinned_version_says_what_it_cannot_do(registry, root, tmp_path):
    old = Model.load(f"{root}/m@3")
    assert "thinning versions [1, 2, 3, 4, 5]" in run_command("models", "gc", f"{root}/m", "--keep-whole", 1).stderr
    for refused in (
        old.explain_forecast,
        old.detect_anomalies,
        lambda: old.evaluate(ROWS),
        lambda: old.forecast(30),
        lambda: old.forecast(period="WEEKLY"),
        lambda: old.save(tmp_path / "copy"),
        lambda: update(old, ROWS[-1:], quiet=True),
        lambda: registry.rollback("m"),
        lambda: registry.set_alias("m@3", "production"),
    ):
        with pytest.raises(NotFoundError, match="thinned by gc, and has kept only its forecasts"):
            refused()
    with pytest.raises(RegistryError, match="keep_whole=0"):
        registry.gc(keep_whole=0)


def test_a_job_that_builds_on_a_version_keeps_its_files(registry, root):
    with Transaction(Store(f"{root}/m")) as transaction:
        base = transaction.build_on(3)
        registry.gc(keep_whole=1)
        transaction.commit(base.contents, "rollback to version 3")
    registry.gc(keep_whole=1)
    assert len(Model.load(f"{root}/m").explain_forecast()) > 0


def test_versions_before_a_retraining_are_still_tracked(registry, root):
    train(ROWS, f"{root}/m", horizon=14, hierarchy_cols=["id"], **COLUMNS)
    expected = track(f"{root}/m", quiet=True)
    registry.gc(keep_whole=1)
    with pytest.warns(ArimaPlusWarning, match=r"Versions \[6\] were thinned.*not scored"):
        pd.testing.assert_frame_equal(track(f"{root}/m", quiet=True), expected)


def test_the_only_rows_are_not_deleted_and_an_alias_skips_no_version(registry):
    for version in (1, 5, 6):
        registry.set_alias(f"m@{version}", "production")
    registry.set_alias("m@1", "audit")
    registry.gc(keep_whole=1)
    with pytest.raises(NotFoundError, match="Version 5 .* was thinned"):
        registry.rollback("m@production")
    assert registry.rollback("m@production", to=1) == 1
    with pytest.raises(RegistryError, match="Version 6 was kept.*train a new version"):
        registry.delete("m@6")
    registry.delete("m@5")
    assert [row["version"] for row in registry.versions("m")] == [1, 2, 3, 4, 6]


def test_a_marker_written_while_the_model_was_deleted_is_no_version(registry, root):
    registry.delete("m")
    Store(f"{root}/m").replace(marker_path(3), b"thinned\n")  # as a collection does that began before
    with pytest.raises(NotFoundError, match="There is no model"):
        Model.load(f"{root}/m")
    again = train(ROWS, f"{root}/m", horizon=14, **COLUMNS)
    assert [(row["version"], row["thinned"]) for row in registry.versions("m")] == [(again.version, False)]
    assert registry.gc("m")[0].files == []
