"""`arimaplus compile`."""

import click


@click.command("compile")
def compile_kernels() -> None:
    """Compile the numerical kernels now, as when building an image, rather than during the first training."""
    from ..kernels.cache import cache_root
    from ..training.shard.warm_up import ensure_compiled

    ensure_compiled(lambda text: click.echo(text, err=True))
    click.echo(f"The kernels are ready in {cache_root()}", err=True)


COMMANDS = {"compile": compile_kernels}
