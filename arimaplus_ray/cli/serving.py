"""`arimaplus serve`."""

import os
from typing import Any

import click


@click.command()
@click.argument("root")
@click.option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs ARIMAPLUS_TOKEN.")
@click.option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@click.option("--address", envvar="RAY_ADDRESS", help="Join this Ray cluster instead of starting one.")
@click.option("--min-replicas", type=int, default=1, show_default=True, help="With 0, an idle server holds no replica.")
@click.option("--max-replicas", type=int, default=2, show_default=True)
@click.option("--idle-seconds", type=float, default=300, show_default=True, help="How long a spare replica is kept.")
@click.option("--cache-mb", type=int, default=512, show_default=True, help="Each replica's cache of models.")
@click.option(
    "--fit-processes",
    type=int,
    default=1,
    show_default=True,
    help="Each replica's. With 0, nothing is fitted on request.",
)
@click.option("--allow-unauthenticated", is_flag=True, help="Serve beyond loopback without a token.")
@click.option(
    "--haproxy/--no-haproxy", default=True, help="An embedded Ray's fast proxy. Default: true, where it is installed."
)
def serve(host: str, port: int, address: str | None, haproxy: bool, **settings: Any) -> None:
    """Serve every model under ROOT over HTTP, until Ctrl-C or SIGTERM."""
    from ..serve.server import serve_until_stopped

    if address:
        os.environ["RAY_ADDRESS"] = address
    serve_until_stopped(settings, host, port, haproxy, lambda text: click.echo(text, err=True))


COMMANDS = {"serve": serve}
