import subprocess
import sys

import pytest

from arimaplus_ray import Model, StoreError
from loadtest.gcs_emulator import obstacle
from tests.helpers import REPOSITORY


@pytest.mark.services
def test_google_cloud_storage_in_a_namespace_with_only_loopback():
    if reason := obstacle():
        pytest.skip(reason)
    inner = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/registry/gcs_cases.py"]
    done = subprocess.run(
        [sys.executable, "-m", "loadtest.gcs_emulator", *inner], cwd=REPOSITORY, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_without_the_extra_the_error_names_it(monkeypatch):
    for name in ("gcsfs", "gcsfs.core"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(StoreError, match=r'gs://bucket/m.*pip install "arimaplus-ray\[gcs\]"'):
        Model.load("gs://bucket/m")
