"""Polars frames and Arrow tables. This module is imported only when the caller passes one."""

import math
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import narwhals as nw

from emendo_client import codec
from emendo_client.caller_table import CallerTable, Changes, Columns, Encoder, overwritten
from emendo_client.cells import EXACT_INTEGERS, Cell, cell, text


class NarwhalsTable(CallerTable):
    """pandas has a class of its own, since narwhals leaves out its index and many of its types."""

    def __init__(self, frame: Any) -> None:
        self._frame = nw.from_native(frame, eager_only=True)
        self._library: Any = nw.get_native_namespace(self._frame)
        self._arrow = self._frame.implementation.is_pyarrow()
        self.names, self.rows = self._frame.columns, len(self._frame)

    def _series(self, name: str) -> nw.Series[Any]:
        """Return a column without its name: Polars would take `^a$` or `*` for a pattern."""
        series: nw.Series[Any] = self._frame[name]
        return series.alias("")

    def values(self, name: str) -> list[Any]:
        return _widened(self._series(name)).to_list()

    def encoder(self, name: str) -> Encoder:
        series = _widened(self._series(name))
        if not series.dtype.is_float() and not _fits_doubles(series):
            return super().encoder(name)
        doubles = series.cast(nw.Float64).fill_null(math.nan)
        return lambda column, start, stop: codec.put_doubles(
            column, struct.pack(f"<{stop - start}d", *doubles[start:stop].to_list())
        )

    def shaped(self, columns: Columns) -> Any:
        return self.aligned(columns, ())

    def aligned(self, columns: Columns, kept: Collection[str]) -> Any:
        found = {n: self._series(n) if n in kept else self._new(c) for n, c in columns.items()}
        return nw.from_dict(found, backend=self._library).to_native()

    def edited(self, changes: Changes, added: Columns) -> Any:
        columns = {name: self._changed(name, new) for name, new in changes.items() if new}
        widened = any(series.dtype != self._frame.schema[n] for n, series in columns.items())
        columns |= {name: self._new(cells) for name, cells in added.items()}
        frame = self._frame.with_columns(s.alias(name) for name, s in columns.items()).to_native()
        if self._arrow and widened:  # `to_pandas` would force the old type on the column.
            metadata = (frame.schema.metadata or {}).items()
            return frame.replace_schema_metadata({k: v for k, v in metadata if k != b"pandas"})
        return frame

    def _new(self, cells: Sequence[Cell]) -> nw.Series[Any]:
        if {type(value) for value in cells} - {type(None)} == {float}:
            return nw.new_series("", cells, nw.Float64, backend=self._library)
        return nw.new_series("", [text(c) or None for c in cells], nw.String, backend=self._library)

    def _changed(self, name: str, new: Mapping[int, Cell]) -> nw.Series[Any]:
        """Return a column with its changes, in the first type that holds every value exactly."""
        old = self._series(name)
        values = overwritten(self.values(name), new)
        if isinstance(old.dtype, nw.Date | nw.Datetime):  # One that no row has is still text.
            kind = date if old.dtype == nw.Date else datetime
            with suppress(ValueError):
                values = [kind.fromisoformat(v) if isinstance(v, str) else v for v in values]
        for native in self._candidates(old.to_native(), values):
            series: nw.Series[Any] = nw.from_native(native, series_only=True)
            if all(map(_same, _widened(series).to_list(), values)):
                if old.dtype.is_temporal() and series.dtype == old.dtype:
                    # Python's own times have no nanoseconds, so take only the changed cells.
                    return old.scatter(sorted(new), series[sorted(new)])
                return series
        return self._new([text(cell(value, name)) for value in values])

    def _candidates(self, old: Any, values: list[Any]) -> Iterator[Any]:
        """Yield the values in the column's own type, and then in the type that they suggest.

        This calls the library itself: narwhals' types leave out the order of an Arrow dictionary,
        and the width of its indices and of strings.
        """
        lib = self._library
        refusal = lib.ArrowException if self._arrow else lib.exceptions.PolarsError
        for own_type in (True, False):
            with suppress(TypeError, ValueError, OverflowError, RuntimeError, refusal):
                if not self._arrow:
                    dtype = old.dtype
                    if isinstance(dtype, lib.Enum):
                        dtype = lib.Enum(_levels(dtype.categories.to_list(), values))
                    yield lib.Series(values, dtype=dtype if own_type else None, strict=False)
                elif own_type and lib.types.is_dictionary(old.type):
                    levels = _levels(old.combine_chunks().dictionary.to_pylist(), values)
                    places = {level: place for place, level in enumerate(levels)}
                    indices = lib.array([places.get(v) for v in values], old.type.index_type)
                    array = lib.DictionaryArray.from_arrays(
                        indices, lib.array(levels, old.type.value_type), ordered=old.type.ordered
                    )
                    yield lib.chunked_array([array])
                else:
                    yield lib.chunked_array([values], old.type if own_type else None)


def _levels(known: list[Any], values: list[Any]) -> list[Any]:
    return [level for level in dict.fromkeys([*known, *values]) if level is not None]


def _same(held: Any, value: Any) -> bool:
    if isinstance(value, str):
        return text(cell(held, "")) == value
    return bool(held == value or (held != held and value != value))


def _fits_doubles(series: nw.Series[Any]) -> bool:
    ends = (series.min(), series.max()) if series.dtype.is_integer() else (math.inf,)
    return all(abs(end or 0) < EXACT_INTEGERS for end in ends)


def _widened(series: nw.Series[Any]) -> nw.Series[Any]:
    """Through its shortest text a float32's 0.1 stays 0.1, and still passes a balance rule."""
    narrow = series.dtype.is_float() and series.dtype != nw.Float64
    return series.cast(nw.Float32).cast(nw.String).cast(nw.Float64) if narrow else series
