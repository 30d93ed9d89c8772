"""Ray Data settings for our own datasets. The process-wide `DataContext` is the user's, and is never changed."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import ray
from ray.data.context import ShuffleStrategy

from ..errors import ClusterError
from .sharing import Shared

_QUIET = Shared()


def configured(dataset: Any) -> Any:
    """Apply our settings to a dataset that we created, which has its own copy of the context, and return it."""
    ours = dataset.context
    ours.max_errored_blocks = 0
    # The default shuffle stalls when a node is lost; this one rebuilds the lost blocks from their lineage.
    ours.shuffle_strategy = ShuffleStrategy.SORT_SHUFFLE_PULL_BASED
    # Each step is materialised, so holding tasks back saves no memory. It would leave cores idle between them.
    ours.op_resource_reservation_enabled = False
    ours.enable_progress_bars = ours.print_on_execution_start = False
    return dataset


def _mute(stack: contextlib.ExitStack) -> None:
    for handler in logging.getLogger("ray.data").handlers:
        if "File" not in type(handler).__name__:
            stack.callback(handler.setLevel, handler.level)
            handler.setLevel(logging.CRITICAL)


@contextlib.contextmanager
def quiet_and_explained() -> Iterator[None]:
    """Keep Ray Data's log off the terminal, and turn Ray's errors into `ClusterError`."""
    try:
        with _QUIET.held(_mute):
            yield
    except ray.exceptions.RayError as error:
        reason = (str(getattr(error, "cause", None) or error).strip() or repr(error)).splitlines()[-1][:500]
        raise ClusterError(
            f"Ray could not finish the work: {reason} Check the cluster's memory and logs, and that every node has "
            "this version of arimaplus-ray; then run again, with resume if it was a training."
        ) from error
