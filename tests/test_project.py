"""The manual's examples run, imports go one way, and a wheel works away from the checkout."""

import ast
import os
import re
import subprocess
import sys
import zipfile

import pytest

import arimaplus_ray
from arimaplus_ray.options import Options
from tests.helpers import REPOSITORY, manual_blocks, run_python, shops

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
LAYERS = [
    "_version errors",
    "options limits",
    "ingest",
    "stages",
    "model",
    "training",
    "plots serve sql",
    "cli",
    "__init__ __main__",
]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name != "serving.md" and re.search("```(python|sh)", page.read_text())],
    ids=lambda page: page.name,
)
def test_the_examples_of_each_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in dict.fromkeys([manual_blocks(PAGES[0])[0], *manual_blocks(page)]):
        if language == "python":
            exec(code, names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


def test_the_manual_names_every_option_and_its_links_resolve():
    assert set(Options.model_fields) <= set(re.findall(r"`(\w+)`", (REPOSITORY / "docs" / "options.md").read_text()))
    for page in [*PAGES, REPOSITORY / "registry" / "README.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or anchor in [
                re.sub(r"\W+", "-", title.lower()) for title in re.findall("(?m)^#+ (.*)", target.read_text())
            ]


def test_imports_run_one_way():
    rank = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
    for path in (REPOSITORY / "arimaplus_ray").rglob("*.py"):
        parts = path.relative_to(REPOSITORY / "arimaplus_ray").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                target = node.module.partition(".")[0]
                assert rank[target] < rank[parts[0]] or (parts, target) == (("model", "model"), "plots"), (path, target)
    assert "arimaplus_ray" not in "".join(path.read_text() for path in (REPOSITORY / "registry").rglob("*.py"))


def test_every_public_name_exists_and_every_public_error_shares_the_base():
    public = [getattr(arimaplus_ray, name) for name in arimaplus_ray.__all__]
    errors = [item for item in public if isinstance(item, type) and item.__name__.endswith("Error")]
    assert len(errors) > 10
    assert all(issubclass(error, arimaplus_ray.ArimaPlusError) for error in errors)


def test_a_changed_callee_in_another_file_changes_its_caller_s_cache_key(tmp_path, monkeypatch):
    from arimaplus_ray.stages import jit

    monkeypatch.setattr(jit, "_STAGES", tmp_path)
    monkeypatch.setattr(jit, "source_hash", jit.source_hash.__wrapped__)
    (tmp_path / "caller.py").write_text("from .middle import f\n")
    (tmp_path / "middle.py").write_text("from .callee import g\n")
    keys = {(tmp_path / "callee.py").write_text(source) and jit.source_hash("caller") for source in ("g = 1", "g = 2")}
    assert len(keys) == 2


def test_a_wheel_holds_both_packages_and_runs_away_from_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=REPOSITORY,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert not [
            name for name in wheel.namelist() if "__pycache__" in name or name.startswith(("tests", "registry"))
        ]
        wheel.extractall(tmp_path / "site")
    uri = arimaplus_ray.train(shops(), tmp_path / "m", id_cols=["id"], horizon=2, quiet=True).uri
    code = "import sys, arimaplus_ray as a, arimaplus_registry as r; "
    code += "print(a.__file__, r.__file__, len(a.Model.load(sys.argv[1]).forecast()))"
    *files, rows = run_python(code, uri, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}).split()
    assert (all(file.startswith(str(tmp_path)) for file in files), rows) == (True, "12")
