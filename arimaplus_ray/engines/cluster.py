"""Connect to the user's Ray cluster, or start a private one that talks to nobody else."""

import contextlib
import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from ..errors import ClusterError
from .limits import usable_cpus, usable_memory
from .ray_internals import apply_late_settings, forget_token, start_ray
from .sharing import Shared

QUIET_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",  # a head posts one report even with statistics off; this is no URL
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every platform: take 127.0.0.1 instead of looking for a route out
    "RAY_PROMETHEUS_HOST": "DISABLED",
    "RAY_GRAFANA_HOST": "DISABLED",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LONGEST_SOCKET_FOLDER = 20  # Ray's socket paths add about 85 characters, and Unix allows 103
_OBJECT_STORE_SHARE = 0.3  # of the memory, as Ray would take if it saw a container's limit
_SMALLEST_OBJECT_STORE = 100 << 20
_CONNECTION, _EMBEDDED, _IMPORTED_QUIETLY = Shared(), threading.Event(), threading.Event()


@contextlib.contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the duration."""
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def private_home(scratch: Path) -> dict[str, str]:
    """Prepare a home folder for Ray's processes, and return the variables that point them to it.

    A Ray head queries three clouds' metadata addresses unless `~/ray_bootstrap_config.yaml` exists, and no variable
    stops it. The user's own home stays untouched; their cloud settings and packages are linked in.
    """
    (home := scratch / "home").mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    for folder in (".aws", ".config/gcloud"):
        if (own := Path.home() / folder).exists():
            (home / folder).parent.mkdir(exist_ok=True)
            (home / folder).symlink_to(own)
    files = ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "GOOGLE_APPLICATION_CREDENTIALS", "CLOUDSDK_CONFIG")
    expanded = {name: os.path.expanduser(os.environ[name]) for name in files if name in os.environ}
    return {"HOME": str(home), "PYTHONUSERBASE": site.getuserbase(), **expanded}


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private temporary folder with a path short enough for Ray's sockets."""
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="ap", dir=parent if len(parent) <= _LONGEST_SOCKET_FOLDER else "/tmp"))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def has_cluster() -> bool:
    """Tell whether this process is connected to Ray, or has been pointed at a cluster."""
    connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    return connected or os.environ.get("RAY_ADDRESS", "local") not in ("local", "")


def is_embedded() -> bool:
    """Tell whether the connected Ray is one that we started here. Any other may have, or get, nodes elsewhere."""
    return _EMBEDDED.is_set()


@contextlib.contextmanager
def ray_session(**settings: Any) -> Iterator[None]:
    """Be connected to Ray for the duration: as already, to the cluster in `RAY_ADDRESS`, or to an embedded one.

    Wrap several calls in it to start an embedded Ray only once. `settings` go to `ray.init` for an embedded Ray.
    """
    with _CONNECTION.held(lambda stack: _connect(stack, settings)):
        yield


def _connect(stack: contextlib.ExitStack, settings: Mapping[str, Any]) -> None:
    if not has_cluster():
        _start_embedded(stack, settings)
        _EMBEDDED.set()
        stack.callback(_EMBEDDED.clear)
        return
    with environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": os.environ.get("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")}):
        import ray
    if not ray.is_initialized():
        stack.callback(ray.shutdown)
        _initialise(f"connect to the Ray cluster at {os.environ['RAY_ADDRESS']}")


def _keep_a_token() -> None:
    """Put the user's token, or a new one, in the environment, since Ray's processes will not see the user's home.

    It stays there: Ray remembers a token after a shutdown, and a later `ray.init` fails if its nodes lack it.
    """
    if not os.environ.get("RAY_AUTH_TOKEN") and not os.environ.get("RAY_AUTH_TOKEN_PATH"):
        saved = Path.home() / ".ray" / "auth_token"
        os.environ["RAY_AUTH_TOKEN"] = (saved.read_text().strip() if saved.is_file() else "") or secrets.token_hex(32)


def _start_embedded(stack: contextlib.ExitStack, settings: Mapping[str, Any]) -> None:
    scratch = stack.enter_context(scratch_folder())
    _keep_a_token()
    on_import = dict(os.environ) if "ray" in sys.modules and not _IMPORTED_QUIETLY.is_set() else None
    stack.enter_context(environment(QUIET_SETTINGS))
    with environment(private_home(scratch) | {"RAY_TMPDIR": str(scratch)}):
        if on_import is None:
            _IMPORTED_QUIETLY.set()
        else:
            apply_late_settings(stack, on_import)
        defaults = {"num_cpus": usable_cpus(), "num_gpus": 0, "include_dashboard": False, "log_to_driver": False}
        defaults |= _memory_settings()
        stack.callback(_shut_down, scratch)
        _initialise("start Ray", address="local", _temp_dir=str(scratch), **(defaults | dict(settings)))


def _memory_settings() -> dict[str, int]:
    """Ray sees a limit only on the topmost control group."""
    if (memory := usable_memory()) >= psutil.virtual_memory().total:
        return {}
    store = max(int(_OBJECT_STORE_SHARE * memory), _SMALLEST_OBJECT_STORE)
    return {"object_store_memory": store, "_memory": max(memory - store, store)}


def _shut_down(scratch: Path) -> None:
    """Stop an embedded Ray. By itself it leaves processes behind if it is stopped while it starts, or just after."""
    import ray

    started = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if any(f"{scratch}/" in argument for argument in child.cmdline()):
                started += [child, *child.children(recursive=True)]
    try:
        ray.shutdown()
    finally:
        for process in started:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _initialise(action: str, **settings: Any) -> None:
    if os.environ.get("RAY_AUTH_TOKEN"):  # it may differ from the one that an earlier connection left behind
        forget_token()
    try:
        start_ray(logging_level=logging.ERROR, **settings)
    except Exception as error:
        raise ClusterError(
            f"Cannot {action}: {error} Check RAY_ADDRESS and RAY_AUTH_TOKEN, or use engine='local'."
        ) from error
