"""The S3 client: s3fs, with upload checksums, and conditional writes that work on any S3-compatible server."""

import asyncio
import base64
import hashlib
from typing import Any

from s3fs import S3FileSystem

ATTEMPTS = 10
_PRECONDITION_FAILED = 412


class S3Client(S3FileSystem):
    """Hooks each of s3fs's requests, so that single and multipart uploads are treated alike."""

    async def _call_s3(self, method: str, *defaults: dict[str, Any], **request: Any) -> Any:
        if method in ("put_object", "upload_part"):
            # Object Lock demands a checksum, and this is the one that every server knows.
            digest = hashlib.md5(request.get("Body", b""), usedforsecurity=False).digest()
            request["ContentMD5"] = base64.b64encode(digest).decode()
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return await super()._call_s3(method, *defaults, **request)
            except OSError as error:
                answer = getattr(error.__cause__, "response", {})
                status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
                if "IfNoneMatch" in request and status == _PRECONDITION_FAILED:  # s3fs knows only AWS's wording
                    raise FileExistsError(request["Key"]) from error
                # AWS returns this while another conditional write to the key is in flight, and asks for a retry.
                if answer.get("Error", {}).get("Code") != "ConditionalRequestConflict" or attempt == ATTEMPTS:
                    raise
                await asyncio.sleep(0.05 * attempt)


def connect(impatient: bool) -> S3Client:
    """Return a new client, set up by the usual AWS variables and files."""
    settings = {
        "retries": {"total_max_attempts": 2 if impatient else ATTEMPTS, "mode": "standard"},
        "max_pool_connections": 32,
        # Several S3 servers mishandle the SDK's own checksums. Stored files carry theirs, and uploads an MD5.
        "request_checksum_calculation": "when_required",
        "response_checksum_validation": "when_required",
    }
    if impatient:
        settings |= {"connect_timeout": 2, "read_timeout": 5}
    client = S3Client(use_listings_cache=False, skip_instance_cache=True, config_kwargs=settings)
    client.retries = 1 if impatient else 2  # of the SDK's whole series of attempts
    return client
