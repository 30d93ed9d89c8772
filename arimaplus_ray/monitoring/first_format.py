"""Read the records of a state that release 0.3.0 saved."""

import numpy as np

from .memory import MEMORY, NEVER, fields

FIRST_MEMORY = np.dtype(
    [
        *fields("<i8", "seen incident"),
        *fields("<f8", "opening calm_value"),
        *fields("<f4", "kind calm_rows away_rows rises falls"),
        *fields("<f4", "pause_score pause_rows", 2),
        *fields("<f8", "calm"),
        *fields("<i8", "position"),
        *fields("<f8", "predicted spread widening variance lowest_variance offset bias"),
        *fields("<f4", "outlier_run outlier_share stretch is_count since_far"),
        *fields("<f8", "last_value smoothed_value roughness typical_move typical_jump recent_jump"),
        *fields("<f8", "usual_peak block_peak largest_peak"),
        *fields("<f8", "lows highs means", 4),
        *fields("<f8", "typical record largest previous fresh", 5),
        *fields("<f4", "rows changes repeats most_repeats since_jump"),
    ],
    align=True,
)
_RENAMED = {"opened": "incident", "gap": "opening", "normal_value": "calm_value", "back_rows": "calm_rows"}
_SLOW_SHIFT = 2  # its column of `largest`: how far a mean of 16 rows has been from one of 128


def migrated(old: np.ndarray) -> np.ndarray:
    """Return today's records, with the same filters, levels and open incidents."""
    memory = np.zeros(len(old), MEMORY)
    with np.errstate(invalid="ignore", over="ignore"):
        for name in MEMORY.names or ():
            if (source := _RENAMED.get(name, name)) in (FIRST_MEMORY.names or ()):
                memory[name] = old[source]
        memory["leap"], memory["loudest"], memory["calm_variance"] = NEVER, np.abs(old["opening"]), old["variance"]
        memory["normal"] = memory["accepted"] = old["calm"]
        memory["lowest"], memory["highest"] = old["lows"].min(axis=1), old["highs"].max(axis=1)
        memory["wander"] = 2.0 * old["largest"][:, _SLOW_SHIFT]
        memory["typical_error"] = old["typical_jump"]
        memory["usual_peak"] = memory["lasting_peak"] = np.where(
            old["usual_peak"] > 0, old["usual_peak"], old["block_peak"]
        )
    return memory
