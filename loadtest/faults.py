"""Disturb a training run on Ray, and check that its model equals that of an undisturbed one."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import psutil

from arimaplus_ray import Model, train
from arimaplus_ray.engines.cluster import scratch_folder
from arimaplus_registry.store import Store

from .loopback import confine, s3_server, wait_until
from .monash import COLUMNS
from .s3_proxy import s3_proxy
from .synthetic import write_folder


def kill_a_fitting_worker() -> None:
    def fitting() -> list[psutil.Process]:
        children = psutil.Process().children(recursive=True)
        return [child for child in children if child.is_running() and "Fitting" in " ".join(child.cmdline())]

    os.kill(wait_until(fitting, pause=0.02)[0].pid, signal.SIGKILL)


def main() -> None:
    confine()
    import ray
    from ray.cluster_utils import Cluster

    with scratch_folder() as scratch, s3_server() as bucket, s3_proxy() as proxy:
        os.environ["RAY_TMPDIR"] = str(scratch)  # or a later `ray.init()` on this machine would look for this cluster
        data = write_folder(scratch / "rows", 30_000, 200, "D")
        expected = train(data, f"{scratch}/undisturbed", horizon=14, quiet=True, **COLUMNS).forecast()
        cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        nodes = [cluster.add_node(num_cpus=1, object_store_memory=500 << 20) for _ in range(2)]
        ray.init(address=cluster.address, log_to_driver=False, logging_level="ERROR")

        def remove_a_node() -> None:
            cluster.remove_node(nodes.pop(), allow_graceful=False)
            nodes.append(cluster.add_node(num_cpus=1, object_store_memory=500 << 20))

        def run(name: str, disturb: Callable[[], None]) -> bool:
            uri, started, done = f"{bucket}/{name}", time.monotonic(), threading.Event()
            with ThreadPoolExecutor(1) as pool:
                job = pool.submit(train, data, uri, engine="ray", horizon=14, quiet=True, **COLUMNS)
                job.add_done_callback(lambda _: done.set())
                wait_until(
                    lambda: Store(uri).files("data") or done.is_set(), 300, pause=0.3
                )  # the first shard is written
                in_time = not done.is_set()
                disturb()
                job.result()
            same = Model.load(uri).forecast().equals(expected)
            print(
                f"{name}: disturbed mid-run {in_time}, equal model {same}, {time.monotonic() - started:.0f} s",
                flush=True,
            )
            return same and in_time

        try:
            passed = [run("worker_killed", kill_a_fitting_worker), run("node_removed", remove_a_node)]
            proxy.failure_rate = 0.15
            passed.append(run("s3_errors", lambda: None) and proxy.failures > 0)
            print(f"S3 answered {proxy.failures} requests with 500 or 503")
        finally:
            ray.shutdown()
            cluster.shutdown()
    raise SystemExit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
