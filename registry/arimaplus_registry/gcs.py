"""The Google Cloud Storage client: gcsfs over its JSON API, where `ifGenerationMatch=0` creates a file if absent."""

import asyncio
import logging
import os
from typing import Any

import aiohttp
from gcsfs.core import GCSFileSystem  # the package's default subclass also asks a gRPC service about every bucket
from gcsfs.retry import HttpError

_LISTING = "b/{}/o"
_RANGE_NOT_SATISFIABLE = 416
_IMPATIENT_SECONDS = 10.0

logging.getLogger("gcsfs").addHandler(logging.NullHandler())  # or each error that we explain also prints a traceback


class GcsClient(GCSFileSystem):
    """A GCS filesystem that fails as the S3 client does: with an `OSError`, and within `patience` seconds if set."""

    patience: float | None = None

    async def _call(self, method: str, path: str, *parts: str, **request: Any) -> Any:
        try:
            return await asyncio.wait_for(super()._call(method, path, *parts, **request), self.patience)
        except TimeoutError as error:
            raise ConnectionError("the server did not answer in time") from error
        except FileNotFoundError as error:
            if path == _LISTING or method == "POST":  # neither needs an object to exist
                raise OSError("the bucket does not exist") from error
            raise
        except HttpError as error:
            if error.code == _RANGE_NOT_SATISFIABLE:  # as on disk, there is nothing past a file's end
                return {}, b""
            raise OSError(str(error)) from error


def connect(impatient: bool) -> GcsClient:
    """Return a new client: anonymous for an emulator, and otherwise with Google's default credentials."""
    emulated = os.environ.get("STORAGE_EMULATOR_HOST", "") not in ("", "default")
    client = GcsClient(
        use_listings_cache=False,
        skip_instance_cache=True,
        requests_timeout=aiohttp.ClientTimeout(sock_connect=60, sock_read=60),  # gcsfs would wait for ever
        **({"token": "anon"} if emulated else {}),
    )
    client.patience = _IMPATIENT_SECONDS if impatient else None
    return client
