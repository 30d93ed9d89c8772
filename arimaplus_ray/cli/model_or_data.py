"""A command's first argument: the address of a model, or data to train one on for this command alone."""

import functools
import glob
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import click

from arimaplus_registry.errors import NotFoundError, RegistryError, StoreError
from arimaplus_registry.folder import PARTS, RUN, ModelFolder
from arimaplus_registry.store import Store
from arimaplus_registry.uri import ModelUri, is_name, normalise_location, split_location

from ..errors import OptionError
from ..ingest.queries.queried import needs_query
from ..model.model import Model, is_served
from ..options import Options
from .flags import option_flags, options_from
from .shared import query_flag

_MAX_NAMES_CHECKED = 20
_HELP = """

URI is a model's address; or else a data file, folder or glob, on which a model is trained and not kept. With data,
every option of `arimaplus train` applies, such as --id-cols and --holiday-region."""


class HoldsModelsError(NotFoundError):
    """The address is that of a registry, and not of one model."""


def takes_model_or_data(command: click.Command) -> click.Command:
    """Add the training flags that a command lacks. Its function gets those that were given as `training`."""
    names = [name for name in Options.model_fields if name not in {each.name for each in command.params}]
    takes_query = any(each.name == "query" for each in command.params)
    run: Callable[..., Any] = command.callback  # type: ignore[assignment]

    @functools.wraps(run)
    def with_training(**flags: Any) -> None:
        training = options_from({name: flags.pop(name) for name in [*names, *([] if takes_query else ["query"])]})
        run(training=training, **flags)

    option_flags(command if takes_query else query_flag(command), names, hidden=True)
    command.callback, command.help = with_training, inspect.cleandoc(command.help or "") + _HELP
    return command


def open_model(uri: str, training: Mapping[str, Any], quiet: bool, **shared: Any) -> Model:
    """Load the model at `uri`, or train one on the data there. `shared` are flags that training takes too."""
    if needs_query(uri) or (not is_served(uri) and _is_data(uri)):
        from ..training.train import train

        return train(
            uri, quiet=quiet, **training, **{name: value for name, value in shared.items() if value is not None}
        )
    try:
        model = Model.load(uri)
    except NotFoundError as error:
        if is_served(uri) or ModelUri.parse(uri).selector is not None:
            raise
        raise NotFoundError(f"{error} There is no data file of that name either.") from None
    if training:
        flags = ", ".join("--" + name.replace("_", "-") for name in training)
        raise OptionError(
            f"Cannot use {flags}: {model.uri} is a model that is trained already. Leave that out, or give a data file "
            "in the model's place."
        )
    return model


def _is_data(uri: str) -> bool:
    """Tell whether `uri` names data files rather than a model. If it could be both, it is the model."""
    location = normalise_location(uri)
    try:
        address = ModelUri.parse(uri)
        has_model = bool(ModelFolder(Store(address.location)).numbers()[1])
    except StoreError:
        raise
    except RegistryError:  # no model can have such a name or place, so reading it as data says what is wrong
        return "@" not in location.rpartition("/")[2] or _has_data(location)
    if has_model and address.selector is not None and _has_data(location):
        raise OptionError(f"{location} is both a file and a version of the model {address.name!r}. Rename the file.")
    return not has_model and _has_data(location)


def _has_data(location: str) -> bool:
    """Tell whether this is a file, a glob, or a folder that holds more than an unfinished job's leftovers."""
    if glob.has_magic(location):
        return True
    store = Store(location)
    if names := [name for name in store.children() if not name.startswith(".")]:
        _refuse_a_registry(store, names)
        return not (set(names) <= set(PARTS) and all(map(RUN.fullmatch, store.children("data"))))
    folder, name = split_location(location)
    return name in Store(folder).children()


def _refuse_a_registry(store: Store, names: list[str]) -> None:
    """Raise if the folder holds models, whose shards are Arrow files and would otherwise be read as data."""
    for name in filter(is_name, names[:_MAX_NAMES_CHECKED]):
        if any(each[0].isdigit() and each.endswith(".json") for each in store.children(f"{name}/versions")):
            raise HoldsModelsError(
                f"There is no model at {store.location}, but there are some in it. Name one, such as {store.url(name)}."
            )
