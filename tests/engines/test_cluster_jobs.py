"""Jobs on a real Ray head with token auth, under Ray's own autoscaler."""

import json
import re
import subprocess
import sys

import jsonschema
import pytest
import yaml

from arimaplus_ray import Model
from loadtest.local_cluster import autoscaling_cluster
from loadtest.loopback import free_port, running, wait_until
from tests.helpers import FLAGS, REPOSITORY, assert_same_answers, manual_blocks, real_data, run_process, shops


@pytest.fixture(scope="module")
def cluster(bucket):
    with autoscaling_cluster() as cluster:
        yield cluster


def test_a_submitted_job_scales_workers_up_from_zero_and_back_down(cluster, s3_root, fit):
    data = shops().rename(columns={"y": "y; echo $HOME"})
    data.to_parquet(f"{s3_root}/rows.parquet", storage_options={"skip_instance_cache": True})
    flags = [flag.replace("y", "y; echo $HOME") if flag == "y" else flag for flag in FLAGS]
    command = [
        sys.executable,
        "-m",
        "arimaplus_ray",
        "submit",
        f"{s3_root}/rows.parquet",
        f"{s3_root}/m",
        "--address",
        cluster.url,
        *flags,
    ]
    assert cluster.workers() == 0
    with running(command, env=cluster.environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as job:
        wait_until(lambda: cluster.workers() > 0 or job.poll(), pause=0.5)
        log = job.communicate(timeout=240)[1]
    assert job.returncode == 0, log
    assert "6 of 6 series fitted" in log
    assert_same_answers(Model.load(f"{s3_root}/m"), fit(shops()))
    wait_until(lambda: cluster.workers() == 0, 120, pause=1)

    listing = subprocess.run(
        ["ray", "job", "list", "--address", cluster.url], env=cluster.environment, capture_output=True, text=True
    )
    assert "arimaplus_ray train" in listing.stdout
    recorded = listing.stdout + log + json.dumps(Model.load(f"{s3_root}/m").info)
    assert "testtest" not in recorded
    assert cluster.environment["RAY_AUTH_TOKEN"] not in recorded


def test_the_job_s_exit_status_and_message_come_back(cluster, tmp_path):
    shops().to_csv(tmp_path / "rows.csv", index=False)
    done = run_process(
        "submit",
        "rows.csv",
        "m",
        "--address",
        cluster.url,
        "--data-col",
        "units",
        env=cluster.environment,
        cwd=tmp_path,
    )
    assert done.returncode == 2
    assert "no column 'units'" in done.stderr


def test_plain_ray_job_submit_works_and_a_path_that_the_cluster_lacks_is_refused(cluster, tmp_path):
    shops().to_csv(tmp_path / "rows.csv", index=False)
    job = [
        "ray",
        "job",
        "submit",
        "--address",
        cluster.url,
        "--",
        "arimaplus",
        "train",
        tmp_path / "rows.csv",
        tmp_path / "m",
        *FLAGS,
    ]
    assert subprocess.run(job, env=cluster.environment, capture_output=True).returncode == 0
    assert Model.load(tmp_path / "m").version == 1
    done = run_process("train", tmp_path / "rows.csv", tmp_path / "m", "--shared-path", "/only/on/my/laptop")
    assert (done.returncode, "local path that the cluster cannot see" in done.stderr) == (2, True)


def test_the_manual_s_path_from_submit_to_curl_works_against_s3(cluster, s3_root):
    data = (
        shops(2).assign(id=lambda rows: rows.id.replace("s0000", "north")).set_axis(["store", "date", "units"], axis=1)
    )
    data.to_csv(f"{s3_root}/sales.csv", index=False, storage_options={"skip_instance_cache": True})
    (_, submit), (_, serve), (_, ask) = manual_blocks(REPOSITORY / "docs" / "serving.md")
    names = {"BUCKET": s3_root, "DASHBOARD": cluster.url, "PORT": str(free_port()), "ARIMAPLUS_TOKEN": "secret"}
    shell = {"env": cluster.environment | names, "text": True, "capture_output": True}
    done = subprocess.run(["bash", "-ec", submit], **shell)
    assert done.returncode == 0, done.stderr
    # The server joins the cluster here; test_ray_serve.py lets it start its own.
    joining = shell["env"] | {"RAY_ADDRESS": cluster.address}
    with running(["bash", "-c", f"exec {serve}"], env=joining) as server:
        answer = wait_until(
            lambda: re.search('{"model".*', subprocess.run(["bash", "-c", ask], **shell).stdout), 180, pause=1
        )
        server.terminate()
        assert server.wait(60) == 0
    expected = Model.load(f"{s3_root}/models/sales").forecast(2, series="north").forecast_value.tolist()
    assert [row["forecast_value"] for row in json.loads(answer[0])["rows"]] == expected


def test_a_wrong_token_is_a_clear_error(cluster):
    done = run_process(
        "submit",
        "s3://a/b",
        "s3://a/m",
        "--address",
        cluster.url,
        env=cluster.environment | {"RAY_AUTH_TOKEN": "wrong"},
    )
    assert (done.returncode, "RAY_AUTH_TOKEN" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.parametrize("kind", ["rayjob", "rayservice"])
def test_kubernetes_manifests_satisfy_kuberay_s_schemas(kind):
    validator = jsonschema.Draft4Validator(json.loads(real_data(f"kuberay/{kind}s.json").read_text()))
    manifest = next(yaml.safe_load_all((REPOSITORY / "deploy" / f"{kind}.yaml").read_text()))
    validator.validate(manifest)
    manifest["spec"]["misspelt"] = True
    assert not validator.is_valid(manifest)


def manifests():
    return [
        each
        for kind in ("rayjob", "rayservice")
        for each in yaml.safe_load_all((REPOSITORY / "deploy" / f"{kind}.yaml").read_text())
    ]


def may_reach(source, target, port):
    """Apply Kubernetes' rule to two pods' labels: a pod that no policy selects is open, and policies add up."""

    def selects(holder, labels):
        return holder["podSelector"]["matchLabels"].items() <= labels.items()

    policies = [
        each["spec"] for each in manifests() if each["kind"] == "NetworkPolicy" and selects(each["spec"], target)
    ]
    return not policies or any(
        ("from" not in rule or any(selects(peer, source) for peer in rule["from"]))
        and ("ports" not in rule or {"port": port} in rule["ports"])
        for policy in policies
        for rule in policy["ingress"]
    )


def test_the_network_policies_let_the_submitter_in_and_strangers_not():
    job, service = (next(each for each in manifests() if each["kind"] == kind) for kind in ("RayJob", "RayService"))
    submitter, operator = (
        {"batch.kubernetes.io/job-name": job["metadata"]["name"]},
        {"app.kubernetes.io/component": "kuberay-operator"},
    )
    for cluster, client, port in (
        (job["spec"]["rayClusterSpec"], submitter, 8265),
        (service["spec"]["rayClusterConfig"], {}, 8000),
    ):
        groups = (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])
        head, *workers = ({"ray.io/is-ray-node": "yes", **group["template"]["metadata"]["labels"]} for group in groups)
        assert all((may_reach(client, head, port), may_reach(operator, head, 8265), may_reach(workers[0], head, 6379)))
        assert not any((may_reach({}, head, 8265), may_reach(client, head, 6379), may_reach({}, workers[0], 10002)))
    assert (job["spec"]["backoffLimit"] > 0, "--resume" in job["spec"]["entrypoint"]) == (True, True)


@pytest.mark.parametrize("kind", ["rayjob", "rayservice"])
def test_the_documented_command_stores_a_token_without_its_line_break(tmp_path, kind):
    (line,) = (
        line for line in (REPOSITORY / "deploy" / f"{kind}.yaml").read_text().splitlines() if "token.txt" in line
    )
    for name in ("token.txt", "http-token.txt"):
        (tmp_path / name).write_text("secret\n")
    kubectl = 'kubectl() { last="${*: -1}"; cat "${last##*=}"; }; '
    assert subprocess.check_output(["bash", "-c", kubectl + line.lstrip("# ")], cwd=tmp_path) == b"secret"
