"""The user's rules, for the series of one block: what alerts, and which periods are ignored."""

import itertools
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain
from ..calendars.units import DAY
from ..errors import OptionError, suggest
from ..grids.missing import local_period
from ..ingest.durations import duration
from ..ingest.files.pieces import column_of
from ..ingest.keys import TOTAL, decode_keys, encode_keys
from ..ingest.rows import typed_ids
from ..kernels.jit import writable
from ..model.alert_rules import PERIOD, SETTINGS
from ..model.new_rows import Matched
from ..model.query import DIRECTIONS, Query
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from .loops import Policy

IGNORED = "in an ignored period"
_LASTING, _FEWEST_LASTING_POINTS = 3 * DAY, 14  # by default, a change is the new normal once it has lasted both

Rule = Mapping[str, Any]


def check_rules(entity: Entity, query: Query) -> None:
    """Refuse a rule that names anything but the model's ids and the settings."""
    known = [*entity.columns.id_names, *SETTINGS, *PERIOD]
    for name in {name for rule in query.alert_rules or () for name in rule} - set(known):
        raise OptionError(f"Cannot use {name!r} in alert_rules: it is no id and no setting. {suggest(name, known)}")


def unmatched_rules(query: Query, keys: pa.Array, ids: pa.StructType) -> list[str]:
    """Return a warning for each id in the rules that none of these series has."""
    known, notices = decode_keys(keys, ids), []
    for field in ids:
        values = [rule[field.name] for rule in query.alert_rules or () if field.name in rule]
        found = (
            pc.is_in(typed_ids(plain(column_of(values)), field), known.field(field.name)).to_pylist() if values else []
        )
        if lacking := [value for value, is_found in zip(values, found, strict=True) if not is_found]:
            notices.append(f"No series has {field.name}={lacking[0]!r}, so that row of alert_rules does nothing.")
    return notices


def lasting_of(steps: np.ndarray, query: Query) -> np.ndarray:
    """Return the microseconds after which a change is the new normal, for series with these steps."""
    if query.accept_after is None:
        return np.maximum(_LASTING, _FEWEST_LASTING_POINTS * steps)
    return np.full(len(steps), duration(query.accept_after, "accept_after"))


def policy_of(block: Block, query: Query) -> Policy:
    """Return each series' settings. Of the rules that match it, the last holds."""
    settings = []
    for name in SETTINGS:
        rules = [rule for rule in query.alert_rules or () if name in rule]
        choices = [getattr(query, name), *(rule[name] for rule in rules)]
        numbers = [DIRECTIONS[each] for each in choices] if name == "direction" else list(map(float, choices))
        settings.append(np.array(numbers)[_last_matching(block, rules) + 1])
    lasting = lasting_of(block["step"], query)
    anomalous = -NormalDist().inv_cdf((1.0 - query.anomaly_prob_threshold) / 2.0)
    return Policy(writable(block["step"]), settings[0], settings[1], settings[2], lasting, anomalous)


def _id_values(block: Block, rules: Sequence[Rule], name: str) -> pa.Array:
    return typed_ids(plain(column_of([rule[name] for rule in rules])), block.columns.ids.field(name))


def _last_matching(block: Block, rules: Sequence[Rule]) -> np.ndarray:
    """Return the number of the last rule whose ids each series has, or -1."""

    def ids_of(number: int) -> list[str]:
        return [name for name in block.columns.id_names if name in rules[number]]

    last = np.full(block.size, -1)
    for names, group in itertools.groupby(sorted(range(len(rules)), key=ids_of), ids_of):
        numbers, places = list(group)[::-1], np.zeros(block.size, np.int64)
        if names:
            theirs = encode_keys([_id_values(block, [rules[at] for at in numbers], name) for name in names], TOTAL)
            own = encode_keys([block.arrow("ids").field(name) for name in names], TOTAL)
            places = pc.index_in(own, theirs).fill_null(-1).to_numpy()
        last = np.maximum(last, np.array([*numbers, -1])[places])
    return last


def mark_ignored(entity: Entity, block: Block, query: Query, rows: Matched) -> None:
    """Give a reason to the rows in the model's ignored periods, or the call's. A total goes with any child."""
    pairs = [*entity.options["ignore_periods"], *(query.ignore_periods or ())]
    rules = [dict(zip(PERIOD, pair, strict=True)) for pair in pairs]
    if not (rules := rules + [rule for rule in query.alert_rules or () if PERIOD[0] in rule]):
        return
    usable = np.flatnonzero(rows.usable)
    series, clock = rows.points.series[usable], block.grids.clock(*rows.points.where(usable))
    for rule in rules:
        first, last = local_period(rule["start"], rule["end"], block.columns.clock_zone)
        inside = (clock >= first) & (clock <= last)
        for name in set(block.columns.id_names) & set(rule) if inside.any() else ():
            matches = pc.equal(block.arrow("ids").field(name), _id_values(block, [rule], name)[0]).fill_null(True)
            inside &= matches.to_numpy(zero_copy_only=False)[series]
        rows.reason[usable[inside]] = IGNORED
