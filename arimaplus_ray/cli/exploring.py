"""`arimaplus explore`."""

import contextlib
import tempfile
import threading
import urllib.parse
import webbrowser
from typing import Any

import click

from arimaplus_registry.uri import normalise_location, split_location

from ..errors import OptionError
from .model_or_data import HoldsModelsError, open_model, takes_model_or_data
from .shared import quiet_flag


@takes_model_or_data
@click.command()
@click.argument("uri")
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="With 0, any free one.")
@click.option("--browser/--no-browser", default=True, help="Open the page. Default: true.")
@quiet_flag
def explore(uri: str, port: int, browser: bool, quiet: bool, training: dict[str, Any]) -> None:
    """Look at forecasts in the browser, until Ctrl-C. URI may also be a folder of models."""
    from ..serve.assets import chart_library
    from ..serve.explorer import explore_until_stopped, listen

    chart_library()
    with listen(port) as listener, contextlib.ExitStack() as stack:
        address, only = f"http://127.0.0.1:{listener.getsockname()[1]}/", None
        try:
            model = open_model(uri, training, quiet)
        except HoldsModelsError:
            if training:
                raise OptionError(f"{uri} holds models that are trained already. Leave out the options.") from None
            root = normalise_location(uri)
        else:
            if model._entity.uri is None:
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="arimaplus-"))
                model = model.save(f"{scratch}/{model.name}", single_writer=True)
            root, only = split_location(model.uri or "")
            address += "#" + urllib.parse.urlencode({"model": only, "version": model.version})
        click.echo(f"Exploring at {address}", err=True)
        if browser:  # on a thread, since a browser in the terminal would wait for the page
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        explore_until_stopped(listener, root, only)


COMMANDS = {"explore": explore}
