"""What else a file says of the records under review, such as names and telephone numbers."""

import numpy as np

from emendo.formats import arrays
from emendo.methods.arrays import Ints
from emendo.records.table import Table, concatenate, from_arrow
from emendo.workflows.job import Job
from emendo_client.columns import IMPUTATION_SUFFIXES
from emendo_client.v1.model_pb2 import ModelInfo

_MOST = 200


def other_columns(job: Job, rows: Ints, info: ModelInfo) -> Table:
    """Read the columns that the model does not read and `impute` did not add, for some rows."""
    file, wanted = job.source.file, np.sort(rows)
    used = {job.source.positions.get(name) for name in info.columns}
    added = {each.of(name) for name in info.spec.variables for each in IMPUTATION_SUFFIXES}
    names = [n for k, n in enumerate(file.names) if k not in used and n not in added][:_MOST]
    parts, start = [], 0
    for batch in file.batches() if names else ():
        own = wanted[(wanted >= start) & (wanted < start + len(batch))] - start
        cells = {name: batch.columns[file.names.index(name)].take(own) for name in names}
        parts.append(from_arrow({name: arrays.as_text(each) for name, each in cells.items()}))
        start += len(batch)
    return concatenate(parts).take(np.searchsorted(wanted, rows))
