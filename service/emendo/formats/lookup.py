"""A second file, held in memory so that its records can be found by id."""

from collections.abc import Callable, Mapping
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array
from emendo.formats.source import Source
from emendo.methods.arrays import Bools, Keys
from emendo.records.ids import SEPARATOR, shown
from emendo.records.numbers import CODE_ADVICE
from emendo.records.statuses import not_a_status, status_code
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidTable, InvalidValue

_HASHED_AT_ONCE = 100_000


class Lookup:
    """Bad cells are refused here, since the service could only name the other file's rows."""

    def __init__(self, source: Source) -> None:
        self.name, self._source = source.file.name, source
        ids: list[Array] = []
        parts: dict[str, list[Array]] = {}
        rows = 0
        for batch in source.file.batches():
            columns = source.columns(batch)
            ids.append(self._id_texts(columns))
            for name, cells in columns.items():
                self._check(name, cells, rows)
                parts.setdefault(name, []).append(cells)
            rows += len(batch)
        self._ids = pa.concat_arrays(ids)
        self.columns = {name: self._compact(name, parts.pop(name)) for name in list(parts)}
        self._sort_ids()

    def __len__(self) -> int:
        return len(self._ids)

    def rows_of(self, columns: Mapping[str, Array]) -> Array:
        """Return the row of each of another file's records, or null where it has none."""
        ids = self._id_texts(columns)
        nearest = np.searchsorted(self._keys, self._hashes(ids)).clip(max=len(self) - 1)
        found = arrays.mask(pc.equal(self._ids.take(self._order[nearest]), ids))
        return pa.array(self._order[nearest], mask=~found)

    def cells(self, name: str, rows: Array) -> Array:
        taken = arrays.decoded(self.columns[name].take(rows))
        return arrays.as_text(taken) if arrays.is_text(taken) else taken

    def _check(self, name: str, cells: Array, before: int) -> None:
        needs, file = self._source.needs, self._source.file

        def refuse(wrong: Bools, problem: Callable[[str], str]) -> None:
            for row in np.flatnonzero(wrong)[:1].tolist():
                words = f", {name}: {problem(arrays.as_text(cells)[row].as_py())}"
                raise file.located(InvalidValue.with_rows(before + row + 1, words, field=name))

        if name in needs.ids:
            refuse(arrays.among(arrays.as_text(cells), [""]), lambda _: "the id is empty.")
        elif name.endswith(Suffix.STATUS) and name.removesuffix(Suffix.STATUS) in needs.holds:
            texts = arrays.as_text(cells)
            unknown = [text for text in pc.unique(texts).to_pylist() if status_code(text) is None]
            refuse(arrays.among(texts, unknown), not_a_status)
        elif needs.is_number(name) and arrays.is_text(cells):
            readable = arrays.matching(cells, f"{arrays.PLAIN_NUMBER}|")
            wrong = ~readable & ~arrays.among(cells, needs.codes(name))
            refuse(wrong, lambda cell: f'"{cell[:60]}" is not a number. {CODE_ADVICE}')

    def _compact(self, name: str, parts: list[Array]) -> Array:
        if list(self._source.needs.ids) == [name]:
            return self._ids
        if not any(map(arrays.is_text, parts)):
            return pa.concat_arrays(parts)
        texts = pa.chunked_array([arrays.as_text(part) for part in parts])
        return texts.dictionary_encode().combine_chunks()

    def _sort_ids(self) -> None:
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
                repeated = f': the id "{shown(self._ids[first].as_py())[:60]}" is also that of '
                parts = (second + 1, repeated, first + 1, ". Each record needs its own id.")
                raise self._source.file.located(InvalidTable.with_rows(*parts))

    def _id_texts(self, columns: Mapping[str, Array]) -> Array:
        parts = [arrays.as_text(columns[name]) for name in self._source.needs.ids]
        return pc.binary_join_element_wise(*parts, SEPARATOR)

    def _hashes(self, ids: Array) -> Keys:
        from pandas.util import hash_array

        starts = range(0, len(ids), _HASHED_AT_ONCE)
        blocks = (np.array(ids[start : start + _HASHED_AT_ONCE]) for start in starts)
        return np.concatenate(
            [hash_array(b, hash_key=self._salt, categorize=False) for b in blocks]
        )
