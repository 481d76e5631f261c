"""Lay out a weight set in buckets by a hash of the id, so that a lookup reads one of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from emendo.methods.arrays import Floats, Keys
from emendo.records.ids import hash_ids

BUCKET_RECORDS = 8192  # part of the stored format
_PARTS = ("keys", "weights", "ids", "starts")


def bucket_arrays(
    ids: Sequence[str], keys: Keys, weights: Floats, replicates: Sequence[Floats] = ()
) -> dict[str, NDArray[Any]]:
    """Return the arrays to store. They do not depend on the order of the records."""
    count = _bucket_count(len(keys))
    order = np.argsort(keys)
    keys, weights = keys[order], weights[order]
    _, offsets, data = pa.array(ids, pa.large_string()).take(order).buffers()
    starts, text = np.frombuffer(offsets, np.int64), np.frombuffer(data, np.uint8)
    edges = np.searchsorted(_bucket_of(keys, count), np.arange(count + 1))
    arrays: dict[str, NDArray[Any]] = {}
    for bucket in range(count):
        first, last = edges[bucket : bucket + 2]
        own = starts[first : last + 1]
        parts = (keys[first:last], weights[first:last], text[own[0] : own[-1]], own - own[0])
        arrays |= zip(_names(bucket), parts, strict=True)
        if replicates:
            rows = order[first:last]
            arrays[_replicates(bucket)] = np.column_stack([column[rows] for column in replicates])
    return arrays


def arrays_holding(id_text: str, records: int, replicates: bool) -> list[str]:
    """Name the arrays that `find_weights` needs."""
    bucket = int(_bucket_of(hash_ids([id_text]), _bucket_count(records))[0])
    return _names(bucket) + [_replicates(bucket)] * replicates


def find_weights(id_text: str, bucket: Sequence[NDArray[Any]]) -> list[float]:
    """Return a record's final weight and then any replicates', or nothing if it is not there."""
    keys, weights, text, starts, *replicates = bucket
    for i in np.flatnonzero(keys == hash_ids([id_text])[0]):
        if text[starts[i] : starts[i + 1]].tobytes() == id_text.encode():
            return [float(weights[i]), *(replicates[0][i].tolist() if replicates else ())]
    return []


def _bucket_count(records: int) -> int:
    return records // BUCKET_RECORDS + 1


def _bucket_of(keys: Keys, count: int) -> NDArray[np.int64]:
    return ((keys >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)).astype(np.int64)


def _names(bucket: int) -> list[str]:
    return [f"bucket/{bucket}/{part}" for part in _PARTS]


def _replicates(bucket: int) -> str:
    """Arrays are stored in order of name, so these come after all that a plain lookup reads."""
    return f"replicates/{bucket}"
