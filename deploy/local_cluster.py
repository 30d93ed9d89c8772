"""Run an autoscaling Ray cluster on this machine's loopback address, until Ctrl-C.

The head has no CPUs. Ray's own autoscaler starts one-CPU workers as jobs need them and removes them when idle,
as it would on Kubernetes. Workers are processes here, so this is for trying things out, not for more speed.
"""

import argparse
import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
from typing import Any

from arimaplus_ray.engines.cluster import QUIET_SETTINGS, private_home, scratch_folder

# Ray's `fake_multinode` provider needs a file that its wheel lacks. Loaded as an external provider, it does not.
PROVIDER = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
HEAD_ID = "f" * 51 + "0" * 5  # the node id that this provider expects of its head
OBJECT_STORE_BYTES = 300 << 20
COMMAND_LISTS = "initialization setup head_setup worker_setup head_start_ray worker_start_ray"


def configuration(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the autoscaler's configuration."""
    worker = {"CPU": 1, "object_store_memory": OBJECT_STORE_BYTES}
    return {
        "cluster_name": "arimaplus",
        "max_workers": arguments.max_workers,
        "idle_timeout_minutes": arguments.idle_seconds / 60,
        "upscaling_speed": 1.0,
        "provider": {
            "type": "external",
            "module": PROVIDER,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
            "launch_multiple": True,
            "head_node_id": HEAD_ID,
            "gcs_address": f"127.0.0.1:{arguments.port}",
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {"resources": worker, "node_config": {}, "min_workers": 0, "max_workers": arguments.max_workers},
        },
        **{name: {} for name in ("auth", "docker", "file_mounts")},
        **{f"{name}_commands": [] for name in COMMAND_LISTS.split()},
        "cluster_synced_files": [],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=6379)
    parser.add_argument("--dashboard-port", type=int, default=8265)
    parser.add_argument("--max-workers", type=int, default=2)
    parser.add_argument("--idle-seconds", type=float, default=60)
    arguments = parser.parse_args()
    token = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
    if "RAY_AUTH_TOKEN" not in os.environ:
        print(f"In the shell that submits jobs: export RAY_AUTH_TOKEN={token}", flush=True)

    with scratch_folder() as scratch:
        (scratch / "cluster.yaml").write_text(json.dumps(configuration(arguments)))
        environment = os.environ | QUIET_SETTINGS | private_home(scratch)
        environment |= {
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
            "RAY_TMPDIR": str(scratch),  # or a later `ray.init()` would look for this cluster
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": token,
            "RAY_FAKE_CLUSTER": "1",
            "RAY_enable_autoscaler_v2": "1",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
            "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
        }
        command = (
            "ray start --head --block --disable-usage-stats --node-ip-address=127.0.0.1 --dashboard-host=127.0.0.1 "
        )
        command += f"--num-cpus=0 --num-gpus=0 --port={arguments.port} --dashboard-port={arguments.dashboard_port} "
        command += "--dashboard-agent-listen-port=0 "  # any free one: another Ray may hold the default
        command += f"--object-store-memory={OBJECT_STORE_BYTES}"
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        head = subprocess.Popen(
            [*command.split(), f"--autoscaling-config={scratch / 'cluster.yaml'}"],
            env=environment,
            start_new_session=True,
            stdout=subprocess.DEVNULL,
        )
        print(f"Starting. Submit jobs to http://127.0.0.1:{arguments.dashboard_port}", flush=True)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                sys.exit(head.wait())
        finally:
            for ending in (signal.SIGTERM, signal.SIGKILL):  # only this group: `ray stop` would end every Ray here
                with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(head.pid, ending)
                    head.wait(8)


if __name__ == "__main__":
    main()
