"""What the stored model expected of new points, also past its horizon."""

import numpy as np

from ...calendars.units import SEASON_LENGTHS, WEEK
from ...components import CALENDAR_SEASONS, Kind
from ..derived.outlook import Outlook
from ..stored.block import Block, Points


def _lasting_slopes(block: Block, series: np.ndarray, last_slopes: np.ndarray) -> np.ndarray:
    """Return the members' drift. The trend's last step may be a fading echo, and lasts only if differenced twice."""
    owner, members = block.records("members")
    d, weight, drift = (members.field(name).to_numpy() for name in ("d", "weight", "intercept_or_drift"))
    drifts, twice = (np.bincount(owner, terms, block.size)[series] for terms in (weight * drift * (d == 1), d == 2))
    return np.where((twice > 0) & (block.horizons[series] > 1), last_slopes, drifts)


def baseline(block: Block, points: Points, attributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored forecast and its seasonal factor. Past the horizon, the trend runs on and seasons repeat."""
    series, last = points.series, (block["length"] + block.horizons - 1)[points.series]
    within = Points(series, np.minimum(points.at, last))
    centre, factor = Outlook.stored(block, within, attributions).centre, block.take("factor", within)
    if (beyond := np.flatnonzero(points.at > last)).size:
        far, edge = points.where(beyond), within.where(beyond)
        slope = block.take("trend", edge) - block.take("trend", Points(far.series, edge.at - 1))
        change = _lasting_slopes(block, far.series, slope) * (far.at - edge.at)
        for name in block.names_of(Kind.EFFECT):
            change -= np.nan_to_num(block.take(name, edge))
        for (name, _), length in zip(CALENDAR_SEASONS, SEASON_LENGTHS, strict=True):
            change += np.nan_to_num(block.take(name, _in_phase(block, far, edge, length)) - block.take(name, edge))
        factor[beyond] = block.take("factor", _in_phase(block, far, edge, WEEK))
        centre[beyond] += np.nan_to_num(change)
    return centre, np.nan_to_num(factor, nan=1.0)


def _in_phase(block: Block, far: Points, edge: Points, length: int) -> Points:
    """Return the latest stored points that lie a whole number of cycles of this `length` before the `far` ones."""
    slots = np.diff(block.lists("open_slots")[0])[far.series]
    period = np.maximum(
        np.where(slots > 0, slots * (max(length, WEEK) / WEEK), length / block["step"][far.series]), 1.0
    )
    back = np.rint(np.ceil((far.at - edge.at) / period) * period).astype(np.int64)
    return Points(far.series, np.maximum(far.at - back, 0))
