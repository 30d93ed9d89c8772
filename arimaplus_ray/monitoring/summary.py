"""Incidents as tables: those among some scored rows, and those that a state has open."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..ingest.keys import decode_keys
from ..ingest.layout import Columns
from ..model.stored.block import Result
from .follow import incident_ids
from .memory import KINDS, NEVER
from .state import State


def open_incidents(state: State, roles: Columns, since: int) -> pa.Table:
    """Return each open incident's series, kind, first and latest time, and id, the oldest first.

    Series without a row `since` that time are left out.
    """
    rows = np.flatnonzero((state.memory["incident"] != NEVER) & (state.memory["seen"] >= since))
    rows = rows[np.argsort(state.memory["incident"][rows], kind="stable")]
    memory, keys, times = state.memory[rows], state.keys.take(rows), pa.timestamp("us", roles.zone)
    columns = {
        "anomaly_kind": pa.array(KINDS).take(memory["kind"].astype(int)),
        "first_seen": pa.array(memory["incident"].copy(), times),
        "last_seen": pa.array(memory["seen"].copy(), times),
        "incident_id": incident_ids(keys, np.arange(len(rows)), memory["incident"]),
    }
    return pa.table(Result(rows, columns).named(roles.id_names, decode_keys(keys, roles.ids).flatten()))


def incidents_in(scored: pa.Table, silent: pa.Table | None, ids: int) -> pa.Table:
    """Return each incident's span among these rows, its latest kind, and its loudest row; and any `silent` series.

    Both tables begin with their `ids` id columns. In `scored`, the time and the value follow.
    """
    rows = scored.filter(scored["incident_id"].is_valid())
    codes = rows["incident_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    first = np.flatnonzero(np.diff(codes, prepend=-1))
    last = np.append(first, len(rows))[1:] - 1
    scores = pc.if_else(rows["is_alert"], rows["alert_score"], 0.0).to_numpy()
    loudest = np.lexsort((-scores, codes))[first]
    first, last, loudest = (each[scores[loudest] > 0] for each in (first, last, loudest))
    columns = {
        "anomaly_kind": rows["anomaly_kind"].take(last),
        "first_seen": rows[ids].take(first),
        "last_seen": rows[ids].take(last),
        "alert_score": rows["alert_score"].take(loudest),
        "value": rows[ids + 1].take(loudest),
        **{name: rows[name].take(loudest) for name in ("lower_bound", "upper_bound", "incident_id")},
        "incident_status": rows["incident_status"].take(last),
    }
    names = scored.column_names[:ids]
    tables = [pa.table(Result(first, columns).named(names, [rows[at].take(first) for at in range(ids)]))]
    if silent:
        own = {"anomaly_kind": pa.repeat("silent", len(silent)), "last_seen": silent["last_seen"]}
        own = {name: own.get(name, pa.nulls(len(silent), column.type)) for name, column in columns.items()}
        tables.append(pa.table([*silent.columns[:ids], *own.values()], tables[0].schema))
    return pa.concat_tables(tables)
