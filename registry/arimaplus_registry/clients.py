"""Open the filesystem for a location. A process shares one client per cloud, and listings are never cached."""

import importlib
import os
import time
from dataclasses import dataclass
from typing import Any

from .errors import StoreError
from .forks import ProcessLock

# Clients also expire, as some changes show in no variable or file, such as a role granted after the first try.
_CLIENT_TTL_SECONDS = 300.0


@dataclass(frozen=True)
class Cloud:
    """An object store on which registries are tested, and where its client finds its settings."""

    module: str
    variables: tuple[str, ...]  # prefixes of their names
    files: tuple[str, ...]
    remedy: str
    package: str


_S3 = Cloud(
    "s3",
    ("AWS_",),
    ("~/.aws/credentials", "~/.aws/config", "$AWS_SHARED_CREDENTIALS_FILE", "$AWS_CONFIG_FILE"),
    "Check that the bucket exists, and the AWS credentials, region and AWS_ENDPOINT_URL.",
    "s3fs",
)
_GCS = Cloud(
    "gcs",
    ("GOOGLE_", "GCE_", "CLOUDSDK_", "STORAGE_EMULATOR_HOST"),
    ("~/.config/gcloud/application_default_credentials.json", "$GOOGLE_APPLICATION_CREDENTIALS"),
    "Check that the bucket exists, and the Google credentials (gcloud auth application-default login).",
    "arimaplus-ray[gcs]",
)
CLOUDS = {"s3": _S3, "s3a": _S3, "gs": _GCS, "gcs": _GCS}


@dataclass(frozen=True)
class _CachedClient:
    client: Any
    settings: object
    since: float


# Keyed by process too: a forked child must neither use its parent's connections nor close them by dropping them.
_clients: dict[tuple[int, Cloud, bool], _CachedClient] = {}
_lock = ProcessLock()


def scheme_of(location: str) -> str:
    """Return what stands before `://`; nothing for a local path."""
    return location.partition("://")[0] if "://" in location else ""


def open_filesystem(location: str, impatient: bool = False) -> tuple[Any, str]:
    """Return the fsspec filesystem that holds `location`, and the path inside it.

    By default it retries through a short outage, as jobs need. If `impatient`, as for a server, it fails in seconds.
    """
    import fsspec

    cloud = CLOUDS.get(scheme_of(location))
    try:
        if cloud:
            client = _client(cloud, impatient)
            return client, client._strip_protocol(location).rstrip("/")
        filesystem, path = fsspec.core.url_to_fs(location)
    except (ImportError, ValueError) as error:
        remedy = "Use a local path or an s3:// or gs:// URL."
        if cloud:
            remedy = f'Run pip install "{cloud.package}".' if isinstance(error, ImportError) else cloud.remedy
        raise StoreError(f"Cannot open {location}: {str(error).rstrip('.')}. {remedy}") from error
    filesystem.invalidate_cache()  # fsspec shares it, and a cached listing hides other writers
    return filesystem, path


def lacks_bucket(error: Exception) -> bool:
    """Tell whether an S3 error means a missing bucket. s3fs raises the same exception type for a missing file."""
    return _s3_code(error) == "NoSuchBucket"


def starts_past_end(error: Exception) -> bool:
    """Tell whether a read failed because the file ends before the range begins."""
    return _s3_code(error) == "InvalidRange"


def _s3_code(error: Exception) -> str | None:
    return (getattr(error.__cause__, "response", None) or {}).get("Error", {}).get("Code")


def _client(cloud: Cloud, impatient: bool) -> Any:
    key, settings = (os.getpid(), cloud, impatient), _settings_fingerprint(cloud)
    with _lock:
        known = _clients.get(key)
        if known is None or known.settings != settings or time.monotonic() - known.since > _CLIENT_TTL_SECONDS:
            client = importlib.import_module(f".{cloud.module}", __package__).connect(impatient)
            known = _clients[key] = _CachedClient(client, settings, time.monotonic())
        return known.client


def _settings_fingerprint(cloud: Cloud) -> object:
    """Return a value that changes when the user gives other credentials or another endpoint."""
    import fsspec.config

    files = [os.path.expanduser(os.path.expandvars(file)) for file in cloud.files]
    return (
        {name: os.environ.get(name) for name in os.environ if name.startswith(cloud.variables)},
        {file: os.stat(file).st_mtime_ns for file in files if os.path.exists(file)},
        repr(fsspec.config.conf),
    )
