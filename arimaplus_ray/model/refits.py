"""Which calls a stored version cannot answer, so that their series are fitted again."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import HorizonError
from ..options import MAX_HORIZON
from .selection import Selection
from .stored.block import Block
from .stored.entity import Entity

UNUSED_ROWS = "No row of observations belongs to a selected series, so none was used. Check their ids."


class FitNeeded(Exception):
    """Series must be fitted again, which is not for this process to do."""


class Refit(NamedTuple):
    """The series to fit again, their newer rows if any, and their `horizon` if the stored one is too short."""

    selection: Selection
    observations: Any
    horizon: int | None
    reconciles: bool = True  # if the selection holds a whole hierarchy


class Refitted(NamedTuple):
    """An unsaved version that can answer, and why its answers may differ from the stored ones."""

    entity: Entity
    notices: list[str]


def check_horizon(entity: Entity, horizon: int | None) -> None:
    """Refuse more steps than any model can have."""
    if horizon is not None and horizon > MAX_HORIZON:
        raise HorizonError(
            f"Cannot forecast {horizon:,} steps of {entity.title}: the limit is {MAX_HORIZON:,}. "
            "Ask for fewer, or train at a coarser data_frequency."
        )


def needed_refit(entity: Entity, selection: Selection, horizon: int | None, observations: Any) -> Refit | None:
    """Return what must be fitted again, or None if the stored forecasts answer."""
    check_horizon(entity, horizon)
    is_short = horizon is not None and any(stored < horizon for stored in _stored_horizons(entity, selection))
    if not is_short and observations is None:
        return None
    return Refit(selection, observations, horizon if is_short else None)


def refitted(entity: Entity, refit: Refit) -> Refitted:
    """Fit again in this process. Only this loads the kernels."""
    if entity.fit_limits is None:
        raise FitNeeded
    from ..training.on_demand import refit as fit_again

    return fit_again(entity, refit)


def _stored_horizons(entity: Entity, selection: Selection) -> Iterator[int]:
    """Yield the shortest horizon of each block of the selected series. One block shows that of a uniform model."""
    if chosen := entity.options["horizon"]:
        yield chosen
        return
    is_uniform = len(entity.metadata["frequencies"]) < 2 and not entity.metadata["counts"].get(
        "series_with_closed_slots"
    )
    blocks: Iterator[Block] = entity.known(selection.keys or [], False)
    if selection.keys is None:
        blocks = entity.scan(False) if is_uniform else map(selection.of, entity.scan(False))
    for block in blocks:
        if block.size and block.horizons.any():
            yield int(block.horizons[block.horizons > 0].min())
            if is_uniform:
                return
