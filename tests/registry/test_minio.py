"""A real MinIO, which checks signatures, answers 412 in its own way and enforces Object Lock."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import boto3
import httpx
import pytest

from arimaplus_ray import Model, Registry, train, update
from arimaplus_registry.store import Store
from loadtest.loopback import free_port, listening, running, wait_until
from tests.helpers import COLUMNS, assert_same_answers, program, shops

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    settings = {"MINIO_ROOT_USER": "test", "MINIO_ROOT_PASSWORD": "testtest"}
    settings |= dict.fromkeys(("MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"), "off")
    command = [program("minio"), "server", "--quiet", f"--address=127.0.0.1:{port}", tmp_path_factory.mktemp("minio")]
    with running(command, env=os.environ | settings, stdout=subprocess.DEVNULL), pytest.MonkeyPatch.context() as patch:
        wait_until(lambda: listening(port) and httpx.get(f"{url}/minio/health/cluster").is_success)
        patch.setenv("AWS_ENDPOINT_URL", url)
        yield boto3.Session().client("s3")


@pytest.fixture(params=["plain", "locked"])
def models(request, minio, tmp_path):
    bucket, locked = f"{request.param}-{os.urandom(4).hex()}", request.param == "locked"
    minio.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=locked)
    if locked:
        lock = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}}
        minio.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=lock)
    return f"s3://{bucket}/models"


def test_a_model_lives_its_whole_life(models, fit):
    rows, registry = shops(), Registry(models)
    train(rows[rows.ts < rows.ts.max()], f"{models}/m", **COLUMNS)
    update(f"{models}/m", rows[rows.ts == rows.ts.max()], quiet=True)
    assert registry.set_alias("m", "production") == 2
    assert registry.gc(keep_last=1)[0].versions == [1]
    assert_same_answers(Model.load(f"{models}/m@production"), fit(rows))
    assert registry.verify("m") > 0


def test_one_of_many_writers_creates_a_file(models):
    with ThreadPoolExecutor(8) as pool:
        won = list(pool.map(lambda number: Store(models).create("file", b"%d" % number), range(16)))
    assert sum(won) == 1
    assert Store(models).read("file") == b"%d" % won.index(True)
