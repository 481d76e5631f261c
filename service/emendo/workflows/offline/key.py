"""The key that leads from a record's codes and sizes to its row of each table."""

import math
from collections.abc import Mapping

import pyarrow as pa

from emendo.formats.data_file import DataFile, RowBatch
from emendo.workflows.offline.grids import Grid

_COLUMNS = {
    "table": pa.string(),
    "variable": pa.string(),
    "code": pa.string(),
    "from": pa.float64(),
    "below": pa.float64(),
    "adds": pa.int64(),
}


def key_table(name: str, grids: Mapping[str, Grid]) -> DataFile:
    """A record's `rowcode` is the sum of `adds` over the lines that it matches."""
    lines = [
        (table, variable, each.code, _finite(each.start), _finite(each.stop), position * stride)
        for table, grid in grids.items()
        for variable, stride in grid.strides().items()
        for position, each in enumerate(grid.classes[variable][1:], 1)
    ]
    columns = [pa.array([n[k] for n in lines], kind) for k, kind in enumerate(_COLUMNS.values())]
    return DataFile(name, list(_COLUMNS), lambda: iter([RowBatch(columns)]))


def _finite(end: float) -> float | None:
    return end if math.isfinite(end) else None
