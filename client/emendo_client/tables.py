"""The caller's table in any of its shapes, and results in that same shape."""

import sys
from collections.abc import Collection, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from emendo_client.caller_table import CallerTable, Changes, Columns, distinct_names, overwritten
from emendo_client.errors import InvalidTable


def records_of(table: Any) -> CallerTable:
    if _is_a(table, "pandas", "DataFrame"):
        from emendo_client.pandas_table import PandasTable

        return PandasTable(table)
    if _is_a(table, "polars", "DataFrame") or _is_a(table, "pyarrow", "Table"):
        if not find_spec("narwhals"):
            raise InvalidTable("Polars and Arrow tables need narwhals: pip install narwhals")
        from emendo_client.narwhals_table import NarwhalsTable

        distinct_names(getattr(table, "column_names", ()))
        return NarwhalsTable(table)
    if _is_a(table, "polars", "LazyFrame"):
        raise InvalidTable("A LazyFrame holds no rows yet. Pass the result of its collect().")
    if isinstance(table, Mapping):
        return _ColumnDict(table)
    if isinstance(table, Sequence) and not isinstance(table, str | bytes):
        return _RowList(table)
    if hasattr(table, "table") and hasattr(table, "notices"):
        raise InvalidTable("That is a whole result. Pass its `.table`.")
    raise InvalidTable(
        "A table is a pandas or Polars DataFrame, an Arrow Table, a dict of columns or a list of "
        f"dicts, not a {type(table).__name__}."
    )


def _is_a(table: Any, library: str, kind: str) -> bool:
    """Import nothing: a caller who has such a table has imported its library."""
    return isinstance(table, getattr(sys.modules.get(library), kind, ()))


class _ColumnDict(CallerTable):
    def __init__(self, table: Mapping[Any, Any]) -> None:
        self._keys = distinct_names(table)
        self.names = list(self._keys)
        self._columns = {name: _listed(table[key], name) for name, key in self._keys.items()}
        self.rows = len(next(iter(self._columns.values()), ()))
        for name, values in self._columns.items():
            if len(values) != self.rows:
                raise InvalidTable(
                    f'Column "{name}" has {len(values)} cells, but "{self.names[0]}" has '
                    f"{self.rows}. Every column needs one cell for each row.",
                    name,
                )

    def values(self, name: str) -> list[Any]:
        return self._columns[name]

    def shaped(self, columns: Columns) -> Any:
        return {self._keys.get(name, name): list(cells) for name, cells in columns.items()}

    def edited(self, changes: Changes, added: Columns) -> Any:
        changed = {name: overwritten(self.values(name), new) for name, new in changes.items()}
        return self.shaped({**self._columns, **changed, **added})


def _listed(column: Any, name: str) -> list[Any]:
    if isinstance(column, str | bytes | Mapping | set) or not isinstance(column, Collection):
        raise InvalidTable(
            f'Column "{name}" is not a list of cells. To send one record, put it in a list.', name
        )
    return list(column)


class _RowList(CallerTable):
    """A key that a row lacks is an empty cell. It stays absent unless the cell is changed."""

    def __init__(self, table: Sequence[Any]) -> None:
        for number, row in enumerate(table, 1):
            if not isinstance(row, Mapping):
                raise InvalidTable(f"Row {number} is a {type(row).__name__}, not a dict.")
        self._table = table
        self._keys = distinct_names({key: None for row in table for key in row})
        self.names, self.rows = list(self._keys), len(table)

    def values(self, name: str) -> list[Any]:
        return [row.get(self._keys[name]) for row in self._table]

    def shaped(self, columns: Columns) -> Any:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def edited(self, changes: Changes, added: Columns) -> Any:
        rows = [dict(row) for row in self._table]
        for name, new in changes.items():
            values = overwritten(self.values(name), new)
            for position in new:
                rows[position][self._keys[name]] = values[position]
        for name, cells in added.items():
            for row, value in zip(rows, cells, strict=True):
                row[name] = value
        return rows
