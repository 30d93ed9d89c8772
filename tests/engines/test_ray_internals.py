"""A Ray that has lost one of the private names that we use still works, or says what to do."""

import ast
import contextlib
import sys
from types import SimpleNamespace

import pytest

from arimaplus_ray import ClusterError
from arimaplus_ray.engines import ray_internals
from tests.helpers import REPOSITORY


def test_the_installed_ray_has_them_all():
    for name in ray_internals._SWITCHES:
        assert ray_internals._private("ray._private.ray_constants", name) is not None
    assert ray_internals._private("ray._raylet", "AuthenticationTokenLoader", "reset_cache")
    assert ray_internals._private("ray.serve.context", "_get_global_client")


def test_no_other_module_names_one():
    for path in (REPOSITORY / "arimaplus_ray").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute | ast.Import | ast.ImportFrom):
                text = ast.unparse(node).removeprefix("from ").removeprefix("import ")
                assert not (text.startswith(("ray.", "serve.")) and "._" in text), (path, text)


@pytest.fixture
def later_ray(monkeypatch):
    for module in ("ray._private.ray_constants", "ray._raylet", "ray.serve.context"):
        monkeypatch.setitem(sys.modules, module, None)


def test_a_ray_that_cannot_be_kept_on_loopback_is_not_started(later_ray):
    with pytest.raises(ClusterError, match="Set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 before importing Ray"):
        ray_internals.apply_late_settings(contextlib.ExitStack(), {})
    ray_internals.apply_late_settings(contextlib.ExitStack(), dict.fromkeys(ray_internals._SWITCHES.values(), "0"))


def test_the_rest_is_done_without(later_ray, monkeypatch):
    started = []

    def init(address, num_cpus):
        started.append((address, num_cpus))

    monkeypatch.setitem(sys.modules, "ray", SimpleNamespace(init=init))
    ray_internals.forget_token()
    ray_internals.start_ray(address="local", num_cpus=1, _temp_dir="/scratch", _memory=1)
    assert (started, ray_internals.serve_address()) == ([("local", 1)], None)
    with pytest.raises(TypeError, match="_num_cups"):
        ray_internals.start_ray(address="local", _num_cups=1)
