import io
import json
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest

from arimaplus_ray import Model, train
from loadtest.monash import Split
from tests.helpers import FLAGS, assert_same_answers, real_data, run_process, run_python, shops


def test_every_kind_of_flag_reaches_the_model(cli, fit):
    flags = "--horizon 6 --non-seasonal-order 1,1,0 --include-drift --no-clean-spikes-and-dips --missing-values=-1,0 "
    flags += "--ignore-periods 2020-02-01/2020-02-03 --holiday-region US --holiday-region GB "
    flags += "--seasonalities weekly --tag a=b"
    status, output, messages = cli("train", "sales.csv", "m", *FLAGS, *flags.split())
    assert (status, output) == (0, "")
    assert "6 of 6 series fitted" in messages
    expected = fit(
        shops(),
        horizon=6,
        non_seasonal_order=(1, 1, 0),
        include_drift=True,
        clean_spikes_and_dips=False,
        missing_values=[-1, 0],
        ignore_periods=[("2020-02-01", "2020-02-03")],
        holiday_region=["US", "GB"],
        seasonalities="WEEKLY",
    )
    assert Model.load("m").info["options"] == expected.info["options"]
    assert_same_answers(Model.load("m"), expected)


@pytest.mark.parametrize(
    "method",
    [
        "forecast",
        "explain_forecast",
        "detect_anomalies",
        "arima_evaluate",
        "arima_coefficients",
        "holiday_info",
        "change_points",
        "component_shares",
    ],
)
def test_each_method_is_a_command_that_prints_csv_in_a_pipe(cli, method):
    cli("train", "sales.csv", "m", *FLAGS, "--horizon", 3, "--holiday-region", "US")
    status, output, messages = cli(method.replace("_", "-"), "m", "--series", "id=s0002", "--series", '{"id": "s0001"}')
    printed, expected = (
        pd.read_csv(io.StringIO(output), float_precision="round_trip"),
        getattr(Model.load("m"), method)(series=["s0001", "s0002"]),
    )
    assert (status, messages, list(printed.columns), len(printed)) == (0, "", list(expected.columns), len(expected))
    numbers = expected.select_dtypes("float").columns
    pd.testing.assert_frame_equal(printed[numbers], expected[numbers], check_dtype=False, check_exact=True)


def test_update_evaluate_and_file_outputs(cli):
    shops(6, 125).groupby("id").tail(5).to_csv("new.csv", index=False)
    cli("train", "sales.csv", "m", *FLAGS)
    assert cli("evaluate", "m", "--data", "new.csv", "-o", "scores.parquet")[0] == 0
    assert (pd.read_parquet("scores.parquet").mean_absolute_error < 2).all()
    assert (
        cli("update", "m", "new.csv")[0]
        == cli("forecast", "m", "--horizon", 1, "--engine", "local", "-o", "batch")[0]
        == 0
    )
    assert set(pd.read_parquet("batch").forecast_timestamp) == {pd.Timestamp("2020-05-10")}


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("train sales.csv m --data-col units", "no column 'units'"),
        ("train sales.csv m --horizon soon", "horizon='soon'"),
        ("train sales.csv m --horizn 3", "--horizon"),
        ("train nothing.csv m", "no data file"),
        ("forecast nothing", "no model at"),
        ("forecast m --horizon 99999", "99,999 steps of model 'm' (version 1): the limit is 10,000"),
        ("forecast m --series id=x", "no series id='x'"),
        ("forecast m -o out.doc", ".parquet"),
        ("evaluate m", "needs data"),
        ("models alias m 7up", "cannot be an alias"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(cli, command, says):
    cli("train", "sales.csv", "m", *FLAGS)
    status, output, messages = cli(*command.split())
    assert (status, output, messages.count("Error:")) == (2, "", 1)
    assert says in messages


def test_models_commands_manage_a_registry(cli):
    for _ in range(3):
        cli("train", "sales.csv", "root/m", *FLAGS)
    commands = [
        "alias root/m@1 production",
        "tag root/m@1 team=a",
        "rollback root/m",
        "copy root/m@production other/m",
        "delete root/m@3",
    ]
    assert [cli("models", *command.split())[0] for command in commands] == [0] * 5
    assert cli("models", "list", "root")[1] == "name,version,versions,aliases\nm,4,3,production=1\n"
    assert [row["version"] for row in json.loads(cli("models", "versions", "root/m", "--json")[1])] == [1, 2, 4]
    assert json.loads(cli("models", "describe", "other/m")[1])["tags"] == {"team": "a"}
    assert cli("models", "gc", "root", "--dry-run")[1] == cli("models", "gc", "root/m")[1] != ""
    assert "12 files are intact" in cli("models", "verify", "root/m")[2]
    assert cli("models", "delete", "root/m", "--yes")[0] == 0
    assert not os.path.exists("root/m")


def test_a_terminal_gets_a_table_that_fits(fit):
    uri, (ours, theirs) = fit(shops(), horizon=30).uri, pty.openpty()
    command = [sys.executable, "-m", "arimaplus_ray", "forecast", uri]
    with subprocess.Popen(
        command, stdout=theirs, stderr=subprocess.PIPE, env=os.environ | {"COLUMNS": "100", "TERM": "dumb"}
    ) as process:
        screen = b""
        while screen.count(b"2020-05-14") < 2:
            screen += os.read(ours, 65536)
        assert b"first 40 rows" in process.stderr.read()
    assert max(map(len, screen.decode(errors="ignore").splitlines())) <= 100


@pytest.mark.services
def test_nn5_shuffled_as_csv_on_an_embedded_ray_meets_its_target_and_leaves_home_alone(tmp_path):
    split = Split.of(pd.read_parquet(real_data("monash/nn5_daily.parquet")), 56, 7)
    split.train.sample(frac=1, random_state=0).to_csv(tmp_path / "nn5.csv", index=False)
    before = set(os.listdir(os.environ["HOME"]))
    flags = [
        "--timestamp-col",
        "ts",
        "--data-col",
        "value",
        "--id-cols",
        "series_id",
        "--horizon",
        "56",
        "--engine",
        "ray",
    ]
    done = run_process(
        "train",
        tmp_path / "nn5.csv",
        tmp_path / "m",
        *flags,
        env={k: v for k, v in os.environ.items() if "RAY_AUTH" not in k},
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert set(os.listdir(os.environ["HOME"])) == before
    run_python(
        "import sys, arimaplus_ray as a; a.Model.load(sys.argv[1]).write('forecast', sys.argv[2])",
        tmp_path / "m",
        tmp_path / "f.parquet",
    )
    local = train(
        split.train, tmp_path / "local", id_cols=["series_id"], horizon=56, engine="local", quiet=True
    ).forecast()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "f.parquet"), local, check_exact=True)
    assert split.mase(local) <= 1.0
