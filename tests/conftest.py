import itertools
import uuid

import pytest

from arimaplus_ray import ray_session, train
from loadtest.loopback import confine, s3_server

confine()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"bucket", "ray_cluster"} & set(item.fixturenames):
            item.add_marker("services")


@pytest.fixture
def fit(tmp_path):
    """Train on a frame with the columns `ts` and `y`, and `id` if it has one."""
    numbers = itertools.count()

    def fit(data, **options):
        columns = {
            "timestamp_col": "ts",
            "data_col": "y",
            "id_cols": ["id"] if "id" in getattr(data, "columns", ()) else [],
        }
        return train(data, tmp_path / f"model{next(numbers)}", **{"quiet": True, **columns, **options})

    return fit


@pytest.fixture(scope="session")
def bucket():
    with s3_server() as url:
        yield url


@pytest.fixture
def s3_root(bucket):
    return f"{bucket}/{uuid.uuid4().hex}"


@pytest.fixture(params=["disk", pytest.param("s3", marks=pytest.mark.services)])
def root(request, tmp_path):
    return request.getfixturevalue("s3_root") if request.param == "s3" else str(tmp_path / "registry")


@pytest.fixture(scope="module")
def ray_cluster():
    with ray_session():
        yield
