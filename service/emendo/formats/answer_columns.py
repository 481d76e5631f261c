"""Dates and multiple-choice answers in a file's columns: `emendo_client.answer_forms` in Arrow."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeGuard

import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array
from emendo_client.answer_forms import ChoicesForm, DateForm
from emendo_client.errors import InvalidValue

_BETWEEN = "\x1f"


def observe(name: str, form: DateForm | ChoicesForm, columns: Mapping[str, Array]) -> None:
    if name in columns:
        form.observe(_distinct(columns[name]))
    if isinstance(form, ChoicesForm):
        for column in form.indicators.values():
            form.observe_indicator(_distinct(columns[column]))


def answers(name: str, form: ChoicesForm, columns: Mapping[str, Array], before: int = 0) -> Array:
    """Return one text for each record, from its indicators. `before` rows came earlier."""
    cells = [arrays.as_text(columns[column]) for column in form.indicators.values()]
    given = arrays.as_text(columns.get(name, pa.nulls(len(cells[0]))))
    rows = pc.binary_join_element_wise(given, *cells, _BETWEEN)

    def read(row: str) -> str:
        text, *indicators = row.rsplit(_BETWEEN, len(cells))
        try:
            return form.answer(text, indicators)
        except ValueError as problem:
            number = before + pc.index(rows, row).as_py() + 1
            raise InvalidValue.with_rows(number, f", {name}: {problem}", field=name) from None

    return _mapped(rows, read)


def indicators(form: ChoicesForm, new: Array) -> dict[str, Array]:
    """Return the cells of each indicator column, for new answers."""
    return {
        column: _mapped(new, partial(form.indicator, choice))
        for choice, column in form.indicators.items()
    }


def written(form: DateForm | ChoicesForm | None, new: Array, kind: pa.DataType) -> Array:
    """Return new answers in the form of a column of this type."""
    if getattr(kind, "tz", None):  # A date is midnight in the column's time zone.
        texts = arrays.as_text(new)
        bare = pa.array(arrays.matching(texts, "[0-9]{4}-[0-9]{2}-[0-9]{2}"))
        local = pc.if_else(bare, texts, None).cast(pa.timestamp("s"))
        zoned = pc.assume_timezone(local, kind.tz, ambiguous="earliest", nonexistent="latest")
        return pc.if_else(bare, arrays.as_text(zoned), texts)
    return new if form is None or pa.types.is_temporal(kind) else _mapped(new, form.written)


def holds_lists(form: object, column: Array) -> TypeGuard[ChoicesForm]:
    is_list = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
    return isinstance(form, ChoicesForm) and is_list


def in_lists(form: ChoicesForm, column: Array, new: Array, changed: Array) -> Array:
    """Put new answers in a column that holds each as a list of its choices."""
    rows, texts = arrays.mask(changed), arrays.as_text(new).to_pylist()
    lists = [
        form.listed(text) if wanted else None for text, wanted in zip(texts, rows, strict=True)
    ]
    return pc.if_else(changed, pa.array(lists, pa.list_(pa.string())).cast(column.type), column)


def _distinct(column: Array) -> list[str]:
    return list(pc.unique(arrays.as_text(column)).to_pylist())


def _mapped(column: Array, change: Callable[[str], str]) -> Array:
    texts = arrays.as_text(column).dictionary_encode()
    return pa.array(map(change, texts.dictionary.to_pylist()), pa.string()).take(texts.indices)
