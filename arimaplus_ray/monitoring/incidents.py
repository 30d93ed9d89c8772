"""From surprises to alerts and incidents: the pause after an alert, and the rows that belong to one event."""

from typing import NamedTuple

from ..calendars.units import HOUR
from ..kernels.jit import Record, kernel
from .memory import DIP, LEVEL_SHIFT, LONG_WINDOW, NEVER, NOISE_CHANGE, ROUGHNESS, SHORT_WINDOW, SPIKE, STUCK
from .surprise import Row, Surprise

_SEVERE = 1.2  # a ratio that alerts again after the short pause
_ESCALATION = 1.1  # times the last alert's ratio, which ends any pause
_SHORT_PAUSE = 12.0  # points, but no longer than the next
_LONGEST_SHORT_PAUSE = 6 * HOUR
_LONG_PAUSE = 12.0  # short ones
_RECOVERY = 0.5  # a row that lands within this share of a change from the calm level has come back
_ABNORMAL = 3.5  # standard errors
_ROUGH = 3.0  # times the usual error


class Rules(NamedTuple):
    """The user's: which scores alert, in which direction (1 up, -1 down, 0 both), and from what size of change."""

    threshold: float
    direction: int
    smallest: float


@kernel
def short_pause(step: int) -> float:
    """Return how many calm points close an incident, after which a large jump may alert again."""
    return max(min(_SHORT_PAUSE, _LONGEST_SHORT_PAUSE / step), 2.0)


@kernel
def _is_back(memory: Record, row: Row, change: float) -> bool:
    """Tell whether a row has come back over halfway from a `change` to the level before the incident."""
    return abs(row.departure - memory.calm) < _RECOVERY * abs(change)


@kernel
def alert_score(memory: Record, row: Row, found: Surprise, elapsed: int, pause: float) -> float:
    """Return a row's score: 0 if it only repeats a recent alert, or is the way back from one."""
    side = int(found.change > 0.0)
    for each in range(2):
        memory.since_loudest[each] = min(memory.since_loudest[each] + elapsed, 1e6)
        memory.loudest[each] = memory.loudest[each] if memory.since_loudest[each] <= pause * _LONG_PAUSE else 0.0
    if found.ratio < 1.0:
        if memory.incident == NEVER or max(memory.loudest[0], memory.loudest[1]) == 0.0:
            memory.calm += (row.departure - memory.calm) / LONG_WINDOW * (abs(row.score) < _ABNORMAL)
        return found.ratio
    is_louder = found.ratio > _ESCALATION * memory.loudest[side]
    is_again = found.ratio > _SEVERE and memory.since_loudest[side] > pause and found.kind <= DIP
    if not (is_louder or is_again) or (memory.loudest[1 - side] > 0.0 and _is_back(memory, row, found.change)):
        return 0.0
    memory.loudest[side], memory.since_loudest[side] = min(found.ratio, 1e30), 0.0
    return found.ratio


@kernel
def _name_incident(memory: Record, row: Row, found: Surprise, is_away: bool) -> None:
    """Update an open incident's kind: what began as a spike may prove a level shift, more noise or a stuck value."""
    if abs(row.score) > _ABNORMAL and not _is_back(memory, row, row.error):
        memory.rises, memory.falls = memory.rises + (row.error > 0.0), memory.falls + (row.error < 0.0)
    memory.away_rows = (memory.away_rows + 1.0) * is_away
    if memory.repeats > SHORT_WINDOW and (memory.kind == STUCK or (found.kind == STUCK and found.ratio > 1.0)):
        memory.kind = STUCK
    elif min(memory.rises, memory.falls) >= 2.0 and memory.away_rows < 3.0 * SHORT_WINDOW:
        memory.kind = NOISE_CHANGE
    elif memory.away_rows >= SHORT_WINDOW * (1 + 2 * (memory.kind == NOISE_CHANGE)) and memory.kind != STUCK:
        memory.kind = LEVEL_SHIFT


@kernel
def track(memory: Record, row: Row, found: Surprise, is_alert: bool, time: int, elapsed: int, pause: float) -> bool:
    """Open, continue or close the series' incident, and tell whether the row belongs to one."""
    memory.calm_rows += elapsed
    if memory.calm_rows > max(pause, SHORT_WINDOW):
        memory.incident, memory.calm_rows = NEVER, 0.0
    if is_alert and memory.incident == NEVER:
        is_sudden = abs(row.score) > _ABNORMAL and found.kind != STUCK
        memory.incident, memory.opening = time, row.error if is_sudden else found.change
        memory.kind = (SPIKE if row.error > 0.0 else DIP) if is_sudden else found.kind
        memory.rises = memory.falls = memory.away_rows = 0.0
    if memory.incident == NEVER:
        return False
    is_level = memory.kind <= LEVEL_SHIFT or min(memory.rises, memory.falls) > 0.0
    is_away = is_level and (row.departure - memory.calm) / memory.opening > _RECOVERY
    has_ended = _is_back(memory, row, memory.opening) and memory.kind <= LEVEL_SHIFT
    is_rough = min(memory.rises, memory.falls) > 0.0 and memory.roughness > _ROUGH * memory.typical[ROUGHNESS]
    if is_alert or is_away or is_rough or (not has_ended and (found.ratio > 1.0 or abs(row.score) > _ABNORMAL)):
        _name_incident(memory, row, found, is_away)
        memory.calm_rows = 0.0
        return True
    memory.away_rows = 0.0
    return False
