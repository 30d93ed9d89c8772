"""`holiday_info`."""

import pyarrow as pa
import pyarrow.compute as pc

from ...ingest.keys import TOTAL
from ..stored.entity import Entity
from ..stored.schema import HOLIDAYS, OFFERED_TO


def holiday_info(entity: Entity, keys: list[str] | None) -> pa.Table:
    """Return the columns of ML.HOLIDAY_INFO for these series, or for all. A total may have any region's holidays."""
    blocks, table = list(entity.lookup(keys or [], with_components=False)), entity.snapshot.attachment(HOLIDAYS)
    if OFFERED_TO not in table.column_names:
        return table
    if keys is not None and not any(TOTAL in key for key in keys):
        regions = pa.chunked_array([block.arrow("holiday_region") for block in blocks], pa.string())
        table = table.filter(pc.is_in(table[OFFERED_TO], regions.fill_null("")))
    names = [name for name in table.column_names if name != OFFERED_TO]
    return table.group_by(names).aggregate([]).sort_by([(name, "ascending") for name in names])
