"""The manual's examples run, imports go one way, and a wheel works away from the checkout."""

import ast
import os
import re
import subprocess
import sys
import zipfile

import pytest

import arimaplus_ray
from arimaplus_ray.kernels.cache import source_hash
from arimaplus_ray.options import Options
from tests.helpers import REPOSITORY, manual_blocks, run_python, shops

PACKAGE = REPOSITORY / "arimaplus_ray"
PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
LAYERS = [
    "_version errors",
    "options components arrays",
    "calendars counts distribution interface kernels plots",
    "ingest",
    "grids engines hierarchy",
    "model",
    "stages monitoring",
    "training remote",
    "serve sql",
    "cli",
    "__init__ __main__",
]
# `Model` hands over to these when it is asked to monitor, to fit again, or to read from a server.
HANDED_OVER = {
    ("model/model.py", "monitoring"),
    ("model/verbs/anomalies.py", "monitoring"),
    ("model/model.py", "remote"),
    ("model/refits.py", "training"),
}


@pytest.mark.slow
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
    for page in [*PAGES, *(REPOSITORY / "docs" / "guides").glob("*.md"), *REPOSITORY.glob("[ar]*/**/README.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or anchor in [
                re.sub(r"\W+", "-", title.lower()) for title in re.findall("(?m)^#+ (.*)", target.read_text())
            ]


def rooms_imported_by(path):
    """Yield the top-level module or package behind each of a file's imports from this package, lazy ones too."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.partition(".")[0]] if node.module else (name.name for name in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            assert "arimaplus_ray" not in ast.unparse(node), f"{path}: the kernels' cache follows relative imports only"


def test_imports_run_one_way():
    rank = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for target in rooms_imported_by(path):
            is_handed_over = (path.relative_to(PACKAGE).as_posix(), target) in HANDED_OVER
            assert rank[target] < rank[own] or is_handed_over, (path, target)
    assert "arimaplus_ray" not in "".join(path.read_text() for path in (REPOSITORY / "registry").rglob("*.py"))


def test_every_public_name_exists_and_every_public_error_shares_the_base():
    public = [getattr(arimaplus_ray, name) for name in arimaplus_ray.__all__]
    errors = [item for item in public if isinstance(item, type) and item.__name__.endswith("Error")]
    assert len(errors) > 10
    assert all(issubclass(error, arimaplus_ray.ArimaPlusError) for error in errors)


@pytest.mark.parametrize(
    "line",
    [
        "from ..far.callee import g",
        "from ..far import callee",
        "from ..far import (\n    other,\n    callee,\n)",
        "def f():\n    from ..far.callee import g",
    ],
)
def test_a_changed_callee_in_another_folder_changes_its_caller_s_cache_key(tmp_path, line):
    def key(name, callee, unrelated):
        files = {
            "near/caller.py": "from .middle import f",
            "near/middle.py": f"from .caller import cycle\n{line}",
            "far/callee.py": callee,
            "far/unrelated.py": unrelated,
        }
        for path, source in files.items():
            (tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name / path).write_text(source)
        return source_hash(tmp_path / name / "near" / "caller.py")

    assert key("a", "g = 1", "h = 1") == key("b", "g = 1", "h = 2") != key("c", "g = 2", "h = 1")


@pytest.mark.slow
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
