import contextlib
import gc
import itertools
import os
import uuid

import pytest

from arimaplus_ray import ray_session, train
from loadtest.loopback import confine, s3_server

confine()
# Interpreted results differ in their last digits, and many tests compare exactly, across processes too.
os.environ.setdefault("ARIMAPLUS_KERNELS", "compiled")
SHARED_RAY = contextlib.ExitStack()


def pytest_addoption(parser):
    parser.addoption("--twin", type=int, metavar="POINTS", help="interpret calls up to this size, checking every index")


@pytest.fixture(scope="session", autouse=True)
def kernels(request):
    gc.freeze()  # or each full collection goes through all that was imported
    gc.set_threshold(20_000)
    if not (points := request.config.getoption("--twin")):
        yield
        return
    from tests.kernels.twin import interpreted

    with interpreted(points):
        yield


def needs_ray(item):
    return item is not None and ("ray_cluster" in item.fixturenames or bool(item.get_closest_marker("ray")))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests stay on one worker, for its fixtures' sake; and all that need Ray run together, to share one."""
    for item in items:
        if needs_ray(item) or "bucket" in item.fixturenames:
            item.add_marker("services")
        item.add_marker(pytest.mark.xdist_group("ray" if needs_ray(item) else item.path.stem))
    long = {item.path for item in items if item.get_closest_marker("services") or item.get_closest_marker("slow")}
    items.sort(key=lambda item: (not needs_ray(item), item.path not in long))  # so that the workers finish together


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(nextitem):
    try:
        return (yield)
    finally:
        if not needs_ray(nextitem):
            SHARED_RAY.close()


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


@pytest.fixture
def ray_cluster(monkeypatch):
    """Be connected to an embedded Ray, which lasts until a test needs none."""
    # Some tests make a job fail. Ray then cancels its other tasks, which must not leave a worker with half an import.
    monkeypatch.setenv("RAY_preload_python_modules", "ray.data,arimaplus_ray.training.train")
    SHARED_RAY.enter_context(ray_session())


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of a test's name: a compressed file holds the time, and workers must collect the same names."""
    return argname if isinstance(val, bytes) else None
