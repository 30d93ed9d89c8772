"""`track`: how each stored version's forecasts did, against the rows that came later."""

import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.cache import ByteCache
from arimaplus_registry.errors import CorruptModelError
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.keys import buckets_of
from arimaplus_registry.manifest import Shard
from arimaplus_registry.snapshot import DEFAULT_CACHE_BYTES, Snapshot
from arimaplus_registry.uri import ModelUri

from ..calendars.units import EARLIEST, LATEST
from ..engines.progress import Progress
from ..engines.threads import map_on_cores
from ..errors import OptionError
from ..ingest.packed_rows import SeriesRows
from ..model.backtest_result import OURS
from ..model.calls import warn_once
from ..model.model import Model
from ..model.query import Query
from ..model.selection import Selection, select
from ..model.stored.block import Block
from ..model.stored.entity import Entity
from ..model.stored.input_rows import stored_rows_of
from ..model.stored.schema import SERIES
from ..model.tracking_result import Tracking
from .backtest_scores import Scores, SeasonalNaive, score
from .revision import stored_plan
from .score_tables import by_horizon, by_series, overall, overall_sums

_POINTS_AT_ONCE = 500_000


class _Judge(NamedTuple):
    """A version whose rows judge the `earlier` ones, except where the `successor` that replaced its rows has any."""

    entity: Entity
    earlier: list[Entity]
    successor: Entity | None


def track(
    uri: str | os.PathLike[str] | Model,
    *,
    series: Any = None,
    last: int | None = None,
    confidence_level: float = 0.95,
    quantiles: Iterable[float] | float | None = None,
    quiet: bool = False,
) -> Tracking:
    """Return a row for each version of the model at `uri`: how its forecasts did, beside a seasonal naive one.

    They are judged by the rows that later versions hold, with the actual values of any covariates. Only the `last` so
    many versions are listed, or the one that `uri` selects. Totals are left out. A few series are read at a time.
    """
    if last is not None and (isinstance(last, bool) or not isinstance(last, int | np.integer) or last < 1):
        raise OptionError(f"Cannot use last={last!r}: it must be a number of versions, 1 or more.")
    query, notices = Query(confidence_level=confidence_level, quantiles=quantiles), list[str]()
    given = (uri if isinstance(uri, Model) else Model.load(uri))._entity
    is_one = not isinstance(uri, Model) and ModelUri.parse(uri).selector is not None
    versions = versions_of(given, last, is_one, notices)
    selection = select(newest := versions[-1], series)
    result = tracked(versions, versions[:1] if is_one else versions, selection, query, Progress(quiet), notices)
    if series is not None and not len(result.per_series):
        selection.checked(newest)
        list(newest.lookup(selection.keys or [], False))  # which refuses a series that the model lacks
    warn_once(notices, set())
    return result


def versions_of(given: Entity, last: int | None, from_given: bool, notices: list[str]) -> list[Entity]:
    """Return the `last` so many versions, or those from the given one on. A damaged one adds to the `notices`."""
    if given.uri is None:
        raise OptionError(f"Only a stored model has versions to track. Use backtest on {given.title}.")
    folder, cache, versions = ModelFolder(given.snapshot.store), ByteCache(DEFAULT_CACHE_BYTES), []
    numbers = [number for number in folder.versions() if not from_given or number >= given.version]
    for number in numbers if from_given else numbers[-(last or len(numbers)) :]:
        try:
            versions.append(Entity(Snapshot(folder.store, folder.manifest(number), cache)))
        except CorruptModelError:
            notices.append(f"Version {number} is damaged, and was left out.")
    return versions or [given]


def tracked(
    versions: list[Entity],
    listed: list[Entity],
    selection: Selection,
    query: Query,
    progress: Progress,
    notices: list[str],
) -> Tracking:
    """Score the `listed` versions by the rows of the later `versions`."""
    alike = [each for each in versions if _points_of(each) == _points_of(versions[-1])]
    if others := [each.version for each in listed if each not in alike]:
        notices.append(
            f"Versions {others} are not scored, since their columns or their time grid differ from the newest's."
        )
    of_versions, of_series = {each.version: overall_sums() for each in listed}, list[Scores]()
    thinned = ModelFolder(alike[-1].snapshot.store).thinned()
    notices += _lost_judges(alike, listed, thinned)
    for judge in _judges(alike, listed, thinned):
        work = functools.partial(_score_shard, judge, selection, query, _first_origin(judge))
        shards = [shard for shard in judge.entity.snapshot.contents.shards if shard.part == SERIES]
        if selection.keys is not None:
            buckets = set(buckets_of(pa.array(selection.keys, pa.string()), judge.entity.snapshot.contents.buckets))
            shards = [shard for shard in shards if shard.bucket in buckets]
        for sums, of_shard in progress.track(map_on_cores(work, shards), len(shards), "Tracking"):
            of_versions |= {version: of_versions[version] + own for version, own in sums.items()}
            of_series += of_shard
    scores = Scores.added([Scores.of_nothing(pa.array([], pa.string())), *of_series])
    return _result(versions[-1], listed, of_versions, scores, query)


def _lost_judges(alike: list[Entity], listed: list[Entity], thinned: set[int]) -> list[str]:
    """Return a warning if thinning took the rows of a version that no update carried on."""
    lost = [
        entity.version
        for entity, later in itertools.pairwise(alike)
        if entity.version in thinned and entity.version > listed[0].version
        if later.snapshot.manifest.origin != f"update of version {entity.version}"
    ]
    text = f"Versions {lost} were thinned, and no update followed them. Rows that only they held are not scored."
    return [text] if lost else []


def _judges(alike: list[Entity], listed: list[Entity], thinned: set[int]) -> Iterator[_Judge]:
    """Yield the newest whole version, and each that a training followed: that may have dropped old rows or series."""
    successor = None
    whole = [each for each in alike if each.version not in thinned]
    origins = {each.version: each.snapshot.manifest.origin for each in alike}
    for entity, later in zip(reversed(whole), [None, *reversed(whole)], strict=False):
        between = [] if later is None else [number for number in origins if entity.version <= number <= later.version]
        if later is None or any(origins[new] != f"update of version {old}" for old, new in itertools.pairwise(between)):
            earlier = [each for each in listed if each in alike and each.version < entity.version]
            yield from [_Judge(entity, earlier, successor)] if earlier else []
            successor = entity


def _points_of(version: Entity) -> list[Any]:
    """Return what decides a version's series and their values."""
    options = (version.options[name] for name in ("data_frequency", "duplicates", "fill_gaps"))
    return [version.columns.ids, version.columns.value, *options]


def _first_origin(judge: _Judge) -> int:
    """Return a time before which no forecast lies, if it is needed: the first of the oldest version's."""
    if judge.successor is None:
        return EARLIEST
    return int(min(_times(block, block["length"]).min() for block in judge.earlier[0].scan(False)))


def _times(block: Block, at: np.ndarray) -> np.ndarray:
    """Return the time of one point of each series; `LATEST` if it was not fitted."""
    times, fitted = np.full(block.size, LATEST), np.flatnonzero(block["length"])
    times[fitted] = block.grids.times(fitted, at[fitted])
    return times


def _until(successor: Entity | None, keys: pa.Array) -> np.ndarray:
    """Return the time from which a `successor` has each series' rows."""
    times = np.full(len(keys), LATEST)
    for block in successor.known(keys.to_pylist(), False) if successor else ():
        times[pc.index_in(block.arrow("key"), keys).to_numpy()] = _times(block, np.zeros(block.size, np.int64))
    return times


def _score_shard(
    judge: _Judge, selection: Selection, query: Query, first_origin: int, shard: Shard
) -> tuple[dict[int, pd.Series], list[Scores]]:
    """Return what a shard's series add to each version's sums, and their own scores over all versions."""
    sums, scores = {each.version: overall_sums() for each in judge.earlier}, list[Scores]()
    for head in judge.entity.scan(False, [shard]):
        until = _until(judge.successor, head.arrow("key"))
        is_wanted = np.asarray(selection.includes(head.arrow("key"))) & (until > first_origin) & (head["length"] > 0)
        wanted = np.flatnonzero(is_wanted)
        groups = np.cumsum(head["length"][wanted]) // _POINTS_AT_ONCE
        for group in np.unique(groups):
            own = wanted[groups == group]
            found = dict(_score_series(judge, head.arrow("key").take(own), until[own], query))
            sums |= {version: sums[version] + overall_sums(each.by_series) for version, each in found.items()}
            scores += [Scores.added(list(found.values()))] if found else []
    return sums, scores


def _score_series(judge: _Judge, keys: pa.Array, until: np.ndarray, query: Query) -> Iterator[tuple[int, Scores]]:
    """Yield each earlier version's scores on some series, for the points before `until`."""
    from .backtest_windows import Truth

    entity, listed = judge.entity, keys.to_pylist()
    truth = Truth(
        SeriesRows.from_stored(stored_rows_of(entity.snapshot, listed)), stored_plan(entity, entity.snapshot.store, "")
    )
    naive = [SeasonalNaive(block) for block in entity.known(listed, True)]
    for version in judge.earlier:
        if version.columns.features != entity.columns.features[: len(version.columns.features)]:
            continue  # it needs covariates that were not kept
        parts = []
        for benchmark in naive:
            for block in version.known(benchmark.keys.to_pylist(), False):
                places = pc.index_in(block.arrow("key"), keys).to_numpy()
                actuals = truth.of(block)
                actuals.values[block.grids.times(*actuals.points) >= until[places][actuals.points.series]] = np.nan
                parts.append(score(block, actuals, query, benchmark))
        if parts:
            yield version.version, Scores.added(parts)


def _result(
    newest: Entity, listed: Sequence[Entity], sums: dict[int, pd.Series], scores: Scores, query: Query
) -> Tracking:
    aliases = ModelFolder(newest.snapshot.store).aliases(skip_damaged=True)
    labels = {
        "version": [each.version for each in listed],
        "created_at": pd.to_datetime([each.snapshot.manifest.created_at for each in listed]),
        "aliases": [" ".join(sorted(name for name in aliases if aliases[name] == each.version)) for each in listed],
    }
    figures = overall([sums[each.version] for each in listed]).drop(columns=["windows", "series_too_short"])
    result = Tracking(pd.concat([pd.DataFrame(labels), figures], axis=1))
    scored = scores.by_series.filter(pc.field("points") > 0)
    per_series = by_series(newest.columns, scored).rename(columns={"windows": "versions"})
    result.per_series = per_series.sort_values(OURS, ascending=False, kind="stable", ignore_index=True)
    result.by_horizon, result.confidence_level = by_horizon(scores.by_step), query.confidence_level
    return result
