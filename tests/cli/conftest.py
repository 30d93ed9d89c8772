import pytest

from arimaplus_ray.cli import main
from tests.helpers import shops


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command in this process, in a folder that holds sales.csv; return its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    shops().to_csv("sales.csv", index=False)

    def cli(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capfd.readouterr()

    return cli
