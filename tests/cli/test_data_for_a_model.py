"""Commands that are given data where they take a model."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

from arimaplus_ray.model.calls import METHODS
from tests.helpers import FLAGS, shops


@pytest.mark.parametrize("method", [*METHODS, "holiday_info"])
def test_each_method_answers_as_it_does_from_a_stored_model(cli, method):
    shops(6, 125).groupby("id").tail(5).to_csv("new.csv", index=False)
    data = ["--data", "new.csv"] if method in ("evaluate", "causal_effect") else []
    cli("train", "sales.csv", "m", *FLAGS, "--holiday-region", "US")
    status, output, messages = cli(method, "sales.csv", "--holiday-region", "US", *data)
    assert (status, output) == cli(method, "m", *data)[:2]
    assert status == 0
    assert "Took 'id' as id_cols" in messages


def test_the_horizon_is_that_of_the_training_too_and_nothing_is_left(cli):
    status, output, messages = cli("forecast", "sales.csv", "--horizon", 500, "--quiet")
    assert (status, len(pd.read_csv(io.StringIO(output))), messages) == (0, 3000, "")
    assert [path.name for path in Path().iterdir()] == ["sales.csv"]


@pytest.mark.parametrize("data", ["parts", "parts/*.csv", "my sales (1).csv", "sales@2024.csv", "sales@2"])
def test_anything_that_train_reads_will_do(cli, data):
    Path("parts").mkdir()
    for name, rows in shops().groupby("id"):
        rows.to_csv(f"parts/{name}.csv", index=False)
    if not data.startswith("parts"):
        shutil.copy("sales.csv", data)
    assert cli("forecast", data, "--horizon", 2)[:2] == (0, cli("forecast", "sales.csv", "--horizon", 2)[1])


def test_data_and_models_on_s3_are_told_apart(cli, s3_root):
    shops().to_csv(f"{s3_root}/sales.csv", index=False)
    cli("train", "sales.csv", f"{s3_root}/m", *FLAGS, "--horizon", 2)
    expected = cli("forecast", f"{s3_root}/m")[1]
    for data in (f"{s3_root}/sales.csv", f"{s3_root}/*.csv"):
        assert cli("forecast", data, "--horizon", 2)[:2] == (0, expected)
    assert "no data file" in cli("forecast", f"{s3_root}/absent")[2]


def test_empty_id_cols_make_one_series(cli):
    output = cli("forecast", "sales.csv", "--horizon", 2, "--id-cols", "")[1]
    assert (output.startswith("forecast_timestamp"), output.count("\n")) == (True, 3)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("forecast m --id-cols id --no-clean-spikes-and-dips", "--id-cols, --clean-spikes-and-dips: "),
        ("report m --horizon 3", "trained already"),
        ("forecast m --horizon 10001", "the limit is 10,000"),
        ("forecast sale.csv", "no data file of that name either"),
        ("forecast m@7", "has no version 7"),
        ("forecast m@1", "both a file and a version"),
        ("forecast .", "there are some in it"),
        ("forecast died", "There is no model at"),
        ("forecast none*.csv", "none*.csv"),
        ("forecast sales.csv --plot sales.csv", "must end in .png"),
        ("forecast sales.csv --horizon 0", "horizon=0"),
    ],
)
def test_a_mistake_gets_one_message(cli, arguments, says):
    cli("train", "sales.csv", "m", *FLAGS, "--horizon", 5)
    shutil.copy("sales.csv", "m@1")
    shutil.copytree("m/data", "died/data")
    status, output, messages = cli(*arguments.split())
    assert (status, output, messages.count("\n")) == (2, "", 1)
    assert says in messages


def test_a_picture_has_a_panel_for_each_of_the_first_series(cli):
    shops(8).to_csv("more.csv", index=False)
    assert "6 of 8 series" in cli("forecast", "more.csv", "--plot", "all.svg")[2]
    assert Path("all.svg").read_text().count("id = s000") == 6
    cli("forecast", "more.csv", "--plot", "one.svg", "--series", "s0007")
    assert Path("one.svg").read_text().count("id = s000") == Path("one.svg").read_text().count("id = s0007") == 1


def test_a_report_and_a_batch_need_no_stored_model(cli):
    assert cli("report", "sales.csv", "--horizon", 5, "--charts", 1)[0] == 0
    assert "<h1>sales</h1><p class=quiet>Forecasts of y, not saved" in Path("sales.html").read_text()
    assert cli("forecast", "sales.csv", "--horizon", 5, "--engine", "local", "--output", "out")[0] == 0
    assert len(pd.read_parquet("out")) == 30
