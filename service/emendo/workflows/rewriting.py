"""A file on its way back out, with some cells changed and some columns added."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import answer_columns, arrays, clocks, numbers, opening
from emendo.formats.data_file import LETTERED, Array, DataFile, Labels, RowBatch
from emendo.formats.source import Source
from emendo.workflows.overwriting import overwritten
from emendo.workflows.tables import IN_MEMORY
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidValue


class Rewriting:
    """In the file's own dialect, new numbers take its decimal mark. In another, all are plain."""

    def __init__(self, source: Source, name: str, written: Sequence[str]) -> None:
        self._source, self._name = source, name
        self.positions = source.file.positions([*source.needs.columns, *written])
        self.positions |= source.positions
        self._added = [c for c in written if c not in self.positions and c not in source]
        self.positions |= {c: p for p, c in enumerate(self._added, len(source.file.names))}
        self._dialect = opening.dialect_for(name, source.file.dialect)
        self._as_saved = self._dialect is not None and self._dialect is source.file.dialect
        self.keeps_single = opening.holds_single_precision(name)

    def columns(self, batch: RowBatch) -> list[Array]:
        """Return a batch's columns as the output spells them, and then the added ones, empty."""
        columns = list(batch.columns)
        if self._source.file.keeps_quotes and not self._as_saved:
            columns = [arrays.unquoted(column) for column in columns]
        for name, mark in () if self._as_saved else self._source.marks.items():
            if arrays.is_text(cells := columns[self.positions[name]]):
                texts = pc.utf8_trim_whitespace(arrays.as_text(cells))
                codes = self._source.needs.codes(name)
                columns[self.positions[name]] = numbers.plain(texts, mark, codes)
        for name, cells in () if self.keeps_single else self._source.settled(batch).items():
            old = columns[self.positions[name]]
            new = arrays.figures(cells)
            moved = pa.array(np.abs(new - arrays.figures(old)) > 0)
            old = old if arrays.is_text(old) else arrays.as_doubles(old)
            columns[self.positions[name]] = overwritten(old, pa.array(new), moved)
        return [*columns, *(pa.nulls(len(batch)) for _ in self._added)]

    def put(self, columns: list[Array], name: str, new: Array, changed: Array = None) -> None:
        """Overwrite the `changed` cells of a column, or else all of it."""
        if name in self._source.indicated:
            for column, cells in answer_columns.indicators(
                self._source.indicated[name], new
            ).items():
                self.put(columns, column, cells, changed)
            if name not in self.positions:
                return
        marks, position = self._source.marks, self.positions[name]
        if position < len(self._source.file.names) and not self._source.needs.is_number(name):
            form = self._source.forms.get(name)
            if changed is not None and answer_columns.holds_lists(form, columns[position]):
                columns[position] = answer_columns.in_lists(form, columns[position], new, changed)
                return
            new = self._as_stored(name, new, changed, columns[position].type)
        mark = marks.get(name) or marks.get(name.removesuffix(Suffix.REPORTED), ".")
        if self._as_saved and mark != ".":
            texts = arrays.as_text(new)
            numeric = pa.array(arrays.matching(texts, arrays.PLAIN_NUMBER))
            new = pc.if_else(numeric, pc.replace_substring(texts, ".", mark), texts)
        if self._as_saved and self._source.file.keeps_quotes and arrays.is_text(new):
            new = arrays.quoted(new, arrays.mask(pc.match_substring(new, '"')))
        if name in self._source.endings:
            new = self._source.endings[name].added(new)
        columns[position] = new if changed is None else overwritten(columns[position], new, changed)

    def _as_stored(self, name: str, cells: Array, changed: Array, kind: pa.DataType) -> Array:
        """Return new cells in their column's form, such as the numbers that stand for dates."""
        file = self._source.file
        if (clock := file.labels.get(file.names[self.positions[name]], Labels()).clock) is None:
            return answer_columns.written(self._source.forms.get(name), cells, kind)
        cells = clocks.stored(cells if changed is None else pc.if_else(changed, cells, None), clock)
        texts = arrays.as_text(cells)
        odd = texts.filter(~arrays.matching(texts, f"{arrays.PLAIN_NUMBER}|{LETTERED}|"))
        if len(odd):
            example = "25:30:00" if clock.kind == "duration" else "2026-03-01"
            problem = f'"{odd[0].as_py()[:60]}" is no {clock.kind}, such as {example}.'
            raise InvalidValue(f"{self._name}: in {name}, {problem}", name)
        return cells

    def table(self, batches: Callable[[], Iterator[RowBatch]]) -> DataFile:
        file = self._source.file
        numeric = {file.names[self.positions[name]] for name in self._source.marks}
        # What a respondent said travels as text, but is a number in a typed file. A frame keeps
        # the text, as it does when a frame was given.
        said = {
            Suffix.REPORTED.of(name)
            for name in self._source.needs.holds
            if self._source.needs.is_number(name)
        }
        texts = said if self._name == IN_MEMORY else set()
        return replace(
            file,
            labels={
                n: replace(c, clock=None) if n in numeric else c for n, c in file.labels.items()
            },
            variables=numeric,
            name=self._name,
            names=[*file.names, *self._added],
            batches=batches,
            dialect=self._dialect,
            untyped={*file.untyped, *said} - texts,
            numeric={*file.numeric, *numeric, *said} - texts,
        )
