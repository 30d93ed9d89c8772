"""Every use of a private name of Ray's, each with what to do if a later Ray no longer has it."""

import contextlib
import importlib
from typing import Any

from ..errors import ClusterError

# Ray's constants that an embedded one needs to be false, and the variables that they are read from on import.
_SWITCHES = {
    "ENABLE_RAY_CLUSTER": "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "RAY_ENABLE_UV_RUN_RUNTIME_ENV",
}
_ARGUMENTS = ("_temp_dir", "_memory")  # of `ray.init`


def _private(module: str, *names: str) -> Any:
    """Return a module, or what a chain of its attributes leads to; None if any link has gone."""
    try:
        found: Any = importlib.import_module(module)
    except ImportError:
        return None
    for name in names:
        found = getattr(found, name, None)
    return found


def apply_late_settings(stack: contextlib.ExitStack, environment_before: dict[str, str]) -> None:
    """Keep on loopback a Ray that was imported before our variables were set; or else refuse to start it."""
    constants = _private("ray._private.ray_constants")
    for name, variable in _SWITCHES.items():
        if hasattr(constants, name):
            stack.callback(setattr, constants, name, getattr(constants, name))
            setattr(constants, name, False)
        elif environment_before.get(variable) != "0":
            raise ClusterError(
                "Cannot start a private Ray, since this version of Ray has already been imported with other settings. "
                f"Set {variable}=0 before importing Ray, or call ray.init yourself, or use engine='local'."
            )


def forget_token() -> None:
    """Have Ray read its token again. If it cannot be told to, a changed token needs a new process."""
    if loader := _private("ray._raylet", "AuthenticationTokenLoader", "instance"):
        with contextlib.suppress(AttributeError):
            loader().reset_cache()


def start_ray(**settings: Any) -> None:
    """Call `ray.init`, without those of our private arguments that it refuses."""
    import ray

    try:
        ray.init(**settings)
    except (RuntimeError, TypeError) as error:
        accepted = {name: value for name, value in settings.items() if not (name in _ARGUMENTS and name in str(error))}
        if len(accepted) == len(settings):
            raise
        start_ray(**accepted)


def serve_address() -> tuple[str, int] | None:
    """Return the host and port of the running Ray Serve; None if Ray does not tell."""
    client = _private("ray.serve.context", "_get_global_client")
    config = getattr(client and client(), "http_config", None)
    return None if config is None else (config.host, config.port)
