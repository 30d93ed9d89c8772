"""From scores to alerts and incidents.

A series leaves its normal at a row that scores 1. From then on its rows are held against the model's forecast plus
the departure that was normal before, until they are back or the change is accepted. That is an incident once a row
of it passes the user's `Rules`; otherwise it only keeps the way back from alerting.
"""

from typing import NamedTuple

from ..kernels.jit import Record, kernel
from .memory import DIP, LEVEL_SHIFT, NEVER, NOISE_CHANGE, STUCK
from .score import NORMAL_ROWS, Row, Surprise

STATUSES = ("opened", "ongoing", "resolved", "resolved")
OPENED, ONGOING, RECOVERED, NEW_NORMAL = range(len(STATUSES))
CALM = -1

_BACK_SHARE = 0.4  # of the running gap; a row that is nearer to normal is back
_BACK_SCORE, _FAR_SCORE = 2.0, 10.0  # standard deviations, within which any row is back, and beyond which none is
_BACK_ROWS = 3.0  # in a row, which resolve an incident
_GAP_ROWS = 4.0  # in the running gap; as many on one side make a level shift
_QUIET_ROWS = 3.0  # after which any row may alert again
_ESCALATION = 1.4  # times the loudest error, which alerts before that
_LEARNT_SHARE = 1 / 3  # of the time that makes a change the new normal, which an update must have seen of it


class Rules(NamedTuple):
    """The user's, for one row: the score that alerts, a direction (1 up, -1 down, 0 both), the smallest change on the
    fitted scale, the microseconds after which a change is the new normal, and the normal score of an anomaly.
    """

    threshold: float
    direction: int
    smallest: float
    lasting: int
    anomalous: float


@kernel
def is_back(memory: Record, row: Row, calm_spread: float) -> bool:
    """Tell whether a row has returned to normal. It may overshoot as far as the series is known to wander."""
    if memory.kind == STUCK and row.value == memory.last_value:
        return False
    gap = (row.departure - memory.normal) * row.factor
    most = min(_BACK_SHARE * abs(memory.gap), _FAR_SCORE * calm_spread + memory.wander)
    near = max(most, _BACK_SCORE * calm_spread, memory.wander * (gap * memory.gap < 0.0))
    return abs(gap) <= near + 1e-9 * abs(row.value)


@kernel
def alert_score(memory: Record, row: Row, found: Surprise, has_returned: bool) -> float:
    """Return a row's score: 0 if it moves back towards normal, or only carries on what has just alerted."""
    memory.quiet_rows = min(memory.quiet_rows + 1.0, _QUIET_ROWS + 1.0)
    if memory.quiet_rows > _QUIET_ROWS:
        memory.loudest = 0.0
    if found.ratio < 1.0:
        return found.ratio
    is_sudden, is_open = found.kind <= DIP, memory.opened != NEVER
    if is_open and (has_returned or not is_sudden or row.error * (row.departure - memory.normal) < 0.0):
        return 0.0
    is_louder = abs(row.error) >= _ESCALATION * memory.loudest
    memory.loudest, memory.quiet_rows = max(memory.loudest, abs(row.error)), 0.0
    return found.ratio if is_louder or not is_open else 0.0


@kernel
def leave_normal(memory: Record, row: Row, found: Surprise, time: int) -> None:
    """Begin to follow a series' gap. What came on slowly is measured from where it began."""
    if found.kind == LEVEL_SHIFT:
        memory.wander = max(memory.wander, abs(memory.normal - memory.accepted) / 2.0)
        memory.normal = memory.accepted
    gap = (row.departure - memory.normal) * row.factor
    if found.kind <= DIP and gap / found.change < _BACK_SHARE:  # the running mean lags behind a series that moves
        memory.normal, gap = memory.predicted, found.change
    memory.opened, memory.kind, memory.gap = time, found.kind, gap
    memory.rises = memory.falls = memory.back_rows = 0.0


@kernel
def _stay_away(memory: Record, row: Row) -> None:
    """Update the gap and the kind: what began as a spike may prove a level shift, or more noise."""
    gap = (row.departure - memory.normal) * row.factor
    memory.gap += (gap - memory.gap) / _GAP_ROWS
    memory.rises, memory.falls = memory.rises + (gap > 0.0), memory.falls + (gap < 0.0)
    if memory.kind != STUCK and memory.rises + memory.falls >= _GAP_ROWS:
        is_one_sided = _GAP_ROWS * min(memory.rises, memory.falls) < max(memory.rises, memory.falls)
        memory.kind = LEVEL_SHIFT if is_one_sided else NOISE_CHANGE


@kernel
def track(memory: Record, row: Row, has_returned: bool, is_lasting: bool) -> int:
    """Learn what is normal from a row, or follow the series while it is away. Return the row's status."""
    if memory.opened == NEVER:
        memory.normal += (row.departure - memory.normal) / NORMAL_ROWS
        memory.calm_variance = memory.variance
        return CALM
    memory.back_rows = (memory.back_rows + 1.0) * has_returned
    if not has_returned:
        _stay_away(memory, row)
    if memory.back_rows >= _BACK_ROWS:
        memory.opened, memory.variance, memory.outlier_share = NEVER, memory.calm_variance, 0.0
        return RECOVERED
    if is_lasting and not has_returned:
        memory.opened, memory.calm_variance = NEVER, memory.variance
        memory.changes *= memory.kind != STUCK  # so that it is not stuck again before it has moved
        memory.normal = memory.accepted = memory.normal + memory.gap / row.factor
        memory.lowest, memory.highest = min(memory.lowest, row.value), max(memory.highest, row.value)
        return NEW_NORMAL
    return ONGOING


@kernel
def change_version(memory: Record, row: Row, learnt_until: int, lasting: int) -> bool:
    """Carry a series that is away over to a new version of the model. Tell whether that has learnt its new level."""
    former = (memory.normal_value - row.value) / row.factor + row.departure  # what was normal, as a departure
    has_moved = abs(former * row.factor) > _BACK_SHARE * abs(memory.gap)
    has_seen_it = learnt_until - memory.opened >= _LEARNT_SHARE * lasting
    is_learnt = has_seen_it and has_moved and abs(row.departure) < min(abs(row.departure - former), abs(former) / 2.0)
    if not is_learnt:
        memory.normal = memory.accepted = former
    return is_learnt
