"""A model's facts as a dict, and as a few lines for people."""

from typing import Any

from ..components import SEASONS
from .stored.entity import Entity


def model_info(entity: Entity) -> dict[str, Any]:
    """Return what the manifest says of a version."""
    manifest, metadata, columns = entity.snapshot.manifest, entity.metadata, entity.columns
    return {
        "name": entity.name,
        "uri": entity.uri,
        "version": entity.version,
        "created_at": manifest.created_at,
        "origin": manifest.origin,
        "model_type": "ARIMA_PLUS_XREG" if columns.features else "ARIMA_PLUS",
        "timestamp_col": columns.timestamp,
        "data_col": columns.value,
        "id_cols": columns.id_names,
        "feature_cols": list(columns.features),
        "time_zone": columns.zone,
        **{
            name: metadata[name]
            for name in ("counts", "frequencies", "notes", "options", "input", "timings", "engine", "library_version")
        },
        "warnings": metadata.get("warnings", []),
        "input_snapshots": metadata.get("input_snapshots", []),
        "holidays_version": metadata.get("holidays_version"),
        "periods": entity.cycle_names,
        "shards": len(manifest.contents.shards),
        "bytes": sum(file.size for file in manifest.contents.files()),
    }


def public_info(entity: Entity) -> dict[str, Any]:
    """Return a version's `info`, without where it and its input lie."""
    info = model_info(entity)
    notes = [note for note in info["notes"] if info["input"].partition(" and ")[0] not in note]
    return {name: value for name, value in info.items() if name not in ("uri", "input", "origin")} | {"notes": notes}


def summary_lines(info: dict[str, Any]) -> list[str]:
    """Return a headline, then the main facts, then every note."""
    counts = info["counts"]
    frequencies = ", ".join(f"{count:,} {name}" for name, count in info["frequencies"].items())
    kinds = [f"{name} seasonality" for name in (*SEASONS, *info["periods"])]
    kinds += ["holiday effects", "spikes", "step changes"]
    found = [f"{kind} in {n:,}" for kind in kinds if (n := counts.get("series_with_" + kind.replace(" ", "_")))]
    totals = f", {counts['totals']:,} totals" if counts.get("totals") else ""
    is_update = info["origin"].startswith("update")
    count = counts["rows_stored"] if is_update else counts["rows"]
    rows = f"{count:,} row{'s' * (count != 1)}" + f" ({counts['rows']:,} new)" * is_update
    where = f"{info['uri']}, version {info['version']}" if info["uri"] else f"{info['name']}, not saved"
    return [
        f"{where}: {info['model_type']} of {info['data_col']!r}, {info['created_at']}",
        f"{counts['series_fitted']:,} of {counts['series']:,} series fitted ({frequencies or 'none'}){totals}, "
        f"from {rows} in {info['timings']['wall_seconds']:.1f} s on the {info['engine']} engine",
        *([f"Found {', '.join(found)}"] if found else []),
        *(f"Note: {note}" for note in info["notes"]),
    ]
