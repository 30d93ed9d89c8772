"""`arimaplus compile`."""

import math
import tempfile

import click


def _compile_monitoring() -> None:
    """Compile the monitoring kernels, which training does not, by monitoring a tiny model."""
    from ..training.train import train

    rows = [{"time": f"2020-01-{day:02}", "value": day % 3} for day in range(1, 21)]
    with tempfile.TemporaryDirectory() as root:
        train(rows[:-1], f"{root}/model", engine="local", quiet=True).monitor().observe(rows[-1:])


@click.command("compile")
def compile_kernels() -> None:
    """Compile every numerical kernel now, as when building an image, rather than when a job first needs it."""
    from ..engines.progress import Progress
    from ..kernels.cache import cache_root
    from ..kernels.jit import allowance
    from ..training.shard.compiling import compiling
    from ..training.shard.warm_up import compile_all

    allowance.expect(math.inf)
    with compiling(Progress(quiet=False)):
        compile_all()
        _compile_monitoring()
    click.echo(f"The kernels are ready in {cache_root()}", err=True)


COMMANDS = {"compile": compile_kernels}
