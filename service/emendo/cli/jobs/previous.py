"""Last period's edited file, joined to this period's records by id."""

from collections.abc import Mapping
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pandas.util import hash_array

from emendo.cli.files import arrays
from emendo.cli.files.data_file import Array
from emendo.cli.jobs.needs import Needs
from emendo.cli.jobs.source import Source, opened
from emendo.cli.reading import Reading
from emendo.methods.arrays import Keys
from emendo_client.errors import InvalidRequest, InvalidTable, InvalidValue

_SEPARATOR = "\x1f"


class Previous:
    """Holds last period's ids, values and statuses in memory. Variable T becomes its `previous`."""

    def __init__(self, name: str, needs: Needs, reading: Reading) -> None:
        variables = {n: v for n, v in needs.variables.items() if v.previous}
        if not variables:
            raise InvalidRequest("--previous has no effect: no variable has a `previous` column.")
        if not needs.ids:
            raise InvalidRequest("--previous joins records by id, but the spec has no `id`.")
        self._id_columns = needs.ids
        renamed = {
            f"{variable.previous}{suffix}": f"{own}{suffix}"
            for own, variable in variables.items()
            for suffix in ("", "_status")
        }
        own = Needs([*needs.ids, *renamed.values()], needs.ids, variables)
        with opened(name, own, reading.for_companion()) as source:
            for lacking in sorted(variables.keys() - source.positions.keys()):
                raise source.lacking(lacking)
            self.name, self.notices = source.file.name, source.file.notices
            self._ids, columns = self._read(source)
            self._index(source)
        self.columns = {new: columns[old] for new, old in renamed.items() if old in columns}

    def _read(self, source: Source) -> tuple[Array, dict[str, Array]]:
        ids: list[Array] = []
        parts: dict[str, list[Array]] = {}
        rows = 0
        for batch in source.file.batches():
            columns = source.columns(batch)
            ids.append(self._id_texts(columns))
            for name, cells in columns.items():
                if source.needs.is_number(name) and arrays.is_text(cells):
                    _refuse_words(source, name, cells, rows)
                if name not in self._id_columns:
                    parts.setdefault(name, []).append(cells)
            rows += len(batch)
        return pa.concat_arrays(ids), {name: _compact(parts.pop(name)) for name in list(parts)}

    def _index(self, source: Source) -> None:
        """Sort the ids by a hash that tells them all apart."""
        for attempt in count():
            self._salt = f"{attempt:016}"
            keys = self._hashes(self._ids)
            self._order = np.argsort(keys, kind="stable")
            self._keys = keys[self._order]
            ties = np.flatnonzero(self._keys[1:] == self._keys[:-1])
            if not len(ties):
                return
            first, second = self._order[ties[0] : ties[0] + 2].tolist()
            if self._ids[first] == self._ids[second]:
                places = source.file.places([first + 1, second + 1])
                shown = self._ids[first].as_py().replace(_SEPARATOR, "/")[:60]
                raise InvalidTable(
                    f'{self.name}, {places[second + 1]}: the id "{shown}" is also that of '
                    f"{places[first + 1]}. Each record needs its own id."
                )

    def _id_texts(self, columns: Mapping[str, Array]) -> Array:
        parts = [arrays.as_text(columns[name]) for name in self._id_columns]
        return pc.binary_join_element_wise(*parts, _SEPARATOR)

    def _hashes(self, ids: Array) -> Keys:
        blocks = (np.array(ids[start : start + 100_000]) for start in range(0, len(ids), 100_000))
        return np.concatenate(
            [hash_array(b, hash_key=self._salt, categorize=False) for b in blocks]
        )

    def beside(self, columns: Mapping[str, Array]) -> tuple[dict[str, Array], int]:
        """Return last period's columns for these records, and how many of them it has."""
        ids = self._id_texts(columns)
        nearest = np.searchsorted(self._keys, self._hashes(ids)).clip(max=len(self._keys) - 1)
        found = arrays.mask(pc.equal(self._ids.take(self._order[nearest]), ids))
        rows = pa.array(self._order[nearest], mask=~found)
        taken = {name: arrays.decoded(cells.take(rows)) for name, cells in self.columns.items()}
        joined = {n: arrays.as_text(c) if arrays.is_text(c) else c for n, c in taken.items()}
        return joined, int(found.sum())


def _compact(parts: list[Array]) -> Array:
    if not any(map(arrays.is_text, parts)):
        return pa.concat_arrays(parts)
    return (
        pa.chunked_array([arrays.as_text(part) for part in parts])
        .dictionary_encode()
        .combine_chunks()
    )


def _refuse_words(source: Source, name: str, cells: Array, before: int) -> None:
    """Refuse a cell here, where its place is known: the service would name this period's row."""
    readable = arrays.matching(cells, f"{arrays.PLAIN_NUMBER}|")
    for position in np.flatnonzero(~readable & ~arrays.among(cells, source.needs.codes(name)))[:1]:
        row = before + int(position) + 1
        raise InvalidValue(
            f"{source.file.name}, {source.file.places([row])[row]}, {name}: "
            f'"{cells[position].as_py()[:60]}" is not a number. If it means missing, add it to '
            "missing_codes.",
            name,
        )
