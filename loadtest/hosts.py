"""Train, predict and serve across three hosts that share no folder, while a link is cut, a host dies and the head dies.

Each host is a set of Linux namespaces with its own network, name, processes and temporary folders. They hang on a
bridge in one more such set, which has no way out, and in which this script and the S3 server run. Needs root and `ip`.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import httpx
import pandas as pd
import yaml

from arimaplus_ray import Model, train
from arimaplus_registry.store import Store

from .loopback import confine, running, wait_until
from .monash import COLUMNS
from .synthetic import write_folder

BRIDGE, BUCKET, SERIES = "10.77.0.1", "s3://bucket", 20_000
HEAD = "10.77.0.2"
DASHBOARD = f"http://{HEAD}:8265"
FLAGS = [
    *(f"--{name.replace('_', '-')}={value if isinstance(value, str) else value[0]}" for name, value in COLUMNS.items()),
    "--horizon=14",
]
OBJECT_STORE = 500 << 20
# `ray start --address` refuses to run under the setting that keeps Ray from looking for a route out, so a worker
# joins as the nodes of Ray's own test clusters do.
_WORKER = f"""
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
sizes = dict(num_cpus=1, num_gpus=0, object_store_memory={OBJECT_STORE}, node_manager_port=0)
node = Node(RayParams(gcs_address="{HEAD}:6379", node_ip_address=sys.argv[1], **sizes), head=False)
signal.pause()
"""
_INSIDE = "ARIMAPLUS_INSIDE_NAMESPACES"
_UNSHARE = ["unshare", "--net", "--pid", "--uts", "--fork", "--kill-child", "--mount-proc"]
_PRIVATE = (
    "mount -t tmpfs none /tmp && mount -t tmpfs none /dev/shm && hostname $0 && echo ready && exec sleep infinity"
)


def ip(*words: object) -> None:
    subprocess.run(["ip", *map(str, words)], check=True)


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    holder: subprocess.Popen

    def command(self, *words: object) -> list[str]:
        """Return a command that runs on this host."""
        first = Path(f"/proc/{self.holder.pid}/task/{self.holder.pid}/children").read_text().split()[0]
        return ["nsenter", "--target", first, "--net", "--mount", "--pid", "--uts", "--", *map(str, words)]

    def run(self, *words: object) -> subprocess.CompletedProcess:
        return subprocess.run(self.command(*words), capture_output=True, text=True)

    def die(self) -> None:
        """Vanish without a goodbye: no connection is closed."""
        ip("link", "set", "dev", self.name, "down")
        self.holder.kill()


@contextlib.contextmanager
def host(name: str, number: int, start: list[str]) -> Iterator[Host]:
    """Run a host, and on it the command that starts a Ray node at the address that follows."""
    with running([*_UNSHARE, "sh", "-c", _PRIVATE, name], stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        own, home = Host(name, f"10.77.0.{number}", holder), os.environ["HOME"]
        ip(
            "link",
            "add",
            "name",
            name,
            "master",
            "switch",
            "up",
            "type",
            "veth",
            "peer",
            "name",
            "eth0",
            "netns",
            holder.pid,
        )
        links = f"ip link set lo up && ip addr add {own.address}/24 dev eth0 && ip link set eth0 up"
        own.run(
            "sh", "-c", f"{links} && mkdir -p {home} && echo {{}} > {home}/ray_bootstrap_config.yaml"
        ).check_returncode()
        with running(own.command(*start, own.address), stdout=subprocess.DEVNULL):
            try:
                yield own
            finally:
                holder.kill()
                subprocess.run(["ip", "link", "delete", "dev", name], capture_output=True)


def nodes() -> int:
    with contextlib.suppress(httpx.HTTPError, ValueError, KeyError):
        headers = {"Authorization": f"Bearer {os.environ['RAY_AUTH_TOKEN']}"}
        found = httpx.get(f"{DASHBOARD}/api/v0/nodes", headers=headers, timeout=20).json()["data"]["result"]["result"]
        return sum(node["state"] == "ALIVE" for node in found)
    return 0


@contextlib.contextmanager
def cluster() -> Iterator[list[Host]]:
    """Run a head without CPUs, and two workers."""
    with contextlib.ExitStack() as stack:
        head = [
            "ray",
            "start",
            "--block",
            "--head",
            "--num-cpus=0",
            f"--dashboard-host={HEAD}",
            "--disable-usage-stats",
        ]
        head += [f"--object-store-memory={OBJECT_STORE}", "--node-ip-address"]
        hosts = [stack.enter_context(host("head", 2, head))]
        wait_until(nodes, 180, 1.0)
        hosts += [stack.enter_context(host(f"worker{n}", 2 + n, [sys.executable, "-c", _WORKER])) for n in (1, 2)]
        wait_until(lambda: nodes() == 3, 180, 1.0)
        yield hosts


def finished_shards(name: str) -> int:
    return sum("/receipts/" in entry.path for entry in Store(f"{BUCKET}/models/{name}").files("data"))


def submit(name: str, *flags: str) -> list[str]:
    return ["arimaplus", "submit", f"{BUCKET}/rows", f"{BUCKET}/models/{name}", "--address", DASHBOARD, *FLAGS, *flags]


def report(what: str, passed: bool, started: float) -> bool:
    print(f"{what}: {'passed' if passed else 'FAILED'}, {time.monotonic() - started:.0f} s", flush=True)
    return passed


def trains(what: str, expected: pd.DataFrame, disturb: Callable[[], object] | None = None) -> bool:
    """Submit a job, disturb it once its second shard is written, and compare its model."""
    name, started = what.replace(" ", "_"), time.monotonic()
    with running(submit(name), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        if disturb:
            wait_until(lambda: finished_shards(name) >= 2, 600, 0.3)
        in_time = job.poll() is None
        if disturb:
            disturb()
        succeeded = job.wait(900) == 0
    return report(
        what, in_time and succeeded and Model.load(f"{BUCKET}/models/{name}").forecast().equals(expected), started
    )


def predicts(head: Host, expected: pd.DataFrame) -> list[bool]:
    started, command = (
        time.monotonic(),
        ["env", f"RAY_ADDRESS={HEAD}:6379", "arimaplus", "forecast", f"{BUCKET}/models/undisturbed"],
    )
    head.run(*command, "--engine=ray", f"--output={BUCKET}/forecasts")
    written = pd.read_parquet(f"{BUCKET}/forecasts", storage_options={"skip_instance_cache": True})
    same = report(
        "batch inference", written.sort_values("series_id", kind="stable", ignore_index=True).equals(expected), started
    )
    started, refused = time.monotonic(), head.run(*command, "--engine=ray", "--output=/tmp/forecasts")
    return [same, report("a folder of the head's alone is refused", "cannot see" in refused.stderr, started)]


def serves(head: Host, expected: pd.DataFrame) -> bool:
    started, token, own = time.monotonic(), secrets.token_hex(16), expected[:14]
    settings = ["env", f"RAY_ADDRESS={HEAD}:6379", f"ARIMAPLUS_TOKEN={token}"]

    def answer() -> list[float] | None:
        with contextlib.suppress(httpx.HTTPError, ValueError, KeyError):
            url, body = (
                f"http://{HEAD}:8000/v1/models/undisturbed/forecast",
                {"series": own[["series_id"]][:1].to_dict("records")},
            )
            rows = httpx.post(url, json=body, headers={"Authorization": f"Bearer {token}"}, timeout=60).json()["rows"]
            return [row["forecast_value"] for row in rows]
        return None

    with running(
        head.command(*settings, "arimaplus", "serve", f"{BUCKET}/models", f"--host={HEAD}"), stderr=subprocess.DEVNULL
    ):
        return report("serve", wait_until(answer, 300, 1.0) == own["forecast_value"].tolist(), started)


def cut(link: str, seconds: float) -> None:
    ip("link", "set", "dev", link, "down")
    time.sleep(seconds)
    ip("link", "set", "dev", link, "up")


def resumes(expected: pd.DataFrame) -> bool:
    """Let the head die with the job's driver on it, and submit again to a new cluster."""
    started = time.monotonic()
    with cluster() as (head, *_), running(submit("resumed"), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(lambda: finished_shards("resumed") >= 4, 600, 0.3)
        head.die()
    with cluster():
        subprocess.run(submit("resumed", "--resume"), capture_output=True, check=True)
    model = Model.load(f"{BUCKET}/models/resumed")
    reused = model.info["timings"]["shards_reused"]
    return report(f"head lost, {reused} shards reused", reused >= 4 and model.forecast().equals(expected), started)


def scenarios() -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(write_folder(Path(folder) / "rows", SERIES, 200, "D"))
        expected = train(rows, f"{folder}/model", horizon=14, quiet=True, **COLUMNS).forecast()
        for file in rows.iterdir():
            Store(BUCKET).replace(f"rows/{file.name}", file.read_bytes())
    with cluster() as (head, first, second):
        passed = [trains("undisturbed", expected), *predicts(head, expected)]
        passed.append(trains("link cut for 10 s", expected, lambda: cut(first.name, 10)))
        passed.append(trains("host lost", expected, second.die))
        passed.append(serves(head, expected))
    return [*passed, resumes(expected)]


def job_settings() -> dict[str, str]:
    """Return the variables that the Kubernetes job gives its nodes."""
    job = next(yaml.safe_load_all((Path(__file__).parents[1] / "deploy" / "rayjob.yaml").read_text()))
    (head,) = job["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["containers"]
    return {each["name"]: each["value"] for each in head["env"]}


def make_bucket() -> bool:
    with contextlib.suppress(httpx.HTTPError):
        return httpx.put(f"{os.environ['AWS_ENDPOINT_URL']}/bucket").is_success
    return False


def main() -> None:
    if not os.environ.get(_INSIDE):
        if not shutil.which("ip") or subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
            print("Skipped: this needs `ip`, and the right to make namespaces.")
            return
        inner = [*_UNSHARE, sys.executable, "-m", "loadtest.hosts"]
        raise SystemExit(subprocess.run(inner, env=os.environ | {_INSIDE: "1"}).returncode)
    confine()
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:  # none can be reached from here
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://{BRIDGE}:5555", RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(16)
    )
    os.environ.update(job_settings())
    ip("link", "set", "lo", "up")
    ip("link", "add", "name", "switch", "up", "type", "bridge")
    ip("addr", "add", f"{BRIDGE}/24", "dev", "switch")
    server = [sys.executable, "-m", "moto.server", "-H", BRIDGE, "-p", 5555]
    with running(server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(make_bucket)
        passed = scenarios()
    raise SystemExit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
