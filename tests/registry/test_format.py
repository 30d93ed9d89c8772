"""The stored format: readable from its specification alone, and never misread when damaged."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import ArimaPlusError, CorruptModelError, FormatVersionError, Model, Registry, train, update
from tests.helpers import COLUMNS, REPOSITORY, run_python, shops

RELEASED = sorted(
    path for path in (REPOSITORY / "tests" / "stored_models").iterdir() if (path / "answers.json").exists()
)


def read_everything(uri):
    model = Model.load(uri)
    return [model.explain_forecast(), model.forecast(series={"id": "s0003"}), model.holiday_info()]


def test_the_specification_s_reader_needs_only_pyarrow(fit, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 9000)
    model = fit(shops(300))
    reader = re.search(r"```python\n(.*?)```", (REPOSITORY / "registry" / "README.md").read_text(), re.DOTALL)[1]
    check = "\nimport sys\nassert not [m for m in sys.modules if 'arimaplus' in m and 'editable' not in m]\n"
    ask = "print(json.dumps([lookup(sys.argv[1], 'forecast', f's{i:04d}')['value'] for i in range(300)]))"
    values = json.loads(run_python(reader + check + ask, model.uri))
    np.testing.assert_array_equal(np.ravel(values), model.forecast().forecast_value)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_model_stored_by_an_earlier_release_opens_whole(folder, tmp_path):
    for name, calls in json.loads((folder / "answers.json").read_text()).items():
        model = Model.load(folder / f"{name}@production")
        for call in calls:
            answer = getattr(model, call["method"])(**call["arguments"])
            rows = json.loads(answer.to_json(orient="records", date_format="iso", double_precision=12))
            found = pd.DataFrame([rows[at] for at in call["at"]])
            expected = pd.DataFrame(call["rows"])
            pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)
        assert Registry(folder).verify(name) > 0
    shutil.copytree(folder / "sales", tmp_path / "sales")
    row = {"region": "north", "store": 1, "ts": "2021-06-01", "y": 50}
    assert update(tmp_path / "sales", [row], quiet=True).version == 2


def test_a_version_thinned_by_an_earlier_release_still_forecasts():
    old = Model.load(REPOSITORY / "tests" / "stored_models" / "format-3" / "depot@1")
    np.testing.assert_allclose(old.forecast(series={"item": "soup"}).forecast_value, np.full(14, 30), atol=1)
    with pytest.raises(ArimaPlusError, match="thinned"):
        old.explain_forecast()


@pytest.mark.parametrize("damage", ["flip", "truncate", "remove"])
def test_damage_to_any_file_is_named_and_never_gives_a_wrong_number(fit, damage):
    uri = Path(fit(shops(), horizon=5).uri)
    expected, rng, noticed = read_everything(uri), np.random.default_rng(0), set()
    for path in [
        path for path in uri.rglob("*") if path.is_file() and not (damage == "remove" and path.suffix == ".json")
    ]:
        original = path.read_bytes()
        for at in rng.integers(0, len(original), 1 if damage == "remove" else 12):
            flipped = original[:at] + bytes([original[at] ^ 1 << int(rng.integers(8))]) + original[at + 1 :]
            path.unlink() if damage == "remove" else path.write_bytes(flipped if damage == "flip" else original[:at])
            with pytest.raises((CorruptModelError, FormatVersionError), match=path.name):
                Registry(uri.parent).verify(uri.name)
            try:
                for found, frame in zip(read_everything(uri), expected, strict=True):
                    pd.testing.assert_frame_equal(found, frame, check_exact=True)
            except (CorruptModelError, FormatVersionError) as error:
                assert path.name in str(error)
                noticed.add(path.name.split(".")[-2])
        path.write_bytes(original)
    assert {"forecast", "components", "index", "holidays"} <= noticed


def test_a_truncated_shard_on_s3_is_named(s3_root):
    import s3fs

    model, s3 = train(shops(), f"{s3_root}/sales", **COLUMNS), s3fs.S3FileSystem(skip_instance_cache=True)
    (path,) = s3.glob(f"{s3_root}/sales/data/*/*.forecast.arrow")
    s3.pipe_file(path, b"short")
    with pytest.raises(CorruptModelError, match=f"{path} is truncated"):
        model.forecast()


def test_a_column_that_no_series_has_takes_next_to_no_room(fit):
    (path,) = Path(fit(shops(1500, 20), horizon=3).uri).rglob("*.forecast.arrow")
    batch = pa.ipc.open_file(path).get_batch(0)
    assert len(batch) == batch["weights"].null_count < 1000
    assert batch["weights"].get_total_buffer_size() < 5 * len(batch) + 200


def test_a_newer_format_asks_for_an_upgrade(fit):
    manifest = Path(fit(shops()).uri) / "versions" / "00000001.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}, indent=1))
    with pytest.raises(FormatVersionError, match="00000001.json has format version 2.*Upgrade"):
        Model.load(manifest.parents[1])


@pytest.mark.parametrize(
    "state", sorted(REPOSITORY.glob("tests/stored_models/*/hourly.state")), ids=lambda path: path.parent.name
)
def test_a_monitor_s_state_saved_by_an_earlier_release_goes_on(state):
    rows = pd.DataFrame({"ts": pd.to_datetime(["2020-01-31 02:00", "2020-01-31 03:00"]), "y": [400, 400]})
    scored = Model.load(state.parent / "hourly").monitor(state).observe(rows)
    assert scored.unscored_reason.notna().tolist() == [True, False]
    assert scored.incident_id[1] < "20200131T03"  # it began before the state was saved
