"""pandas frames as tables. This module is imported only when the caller passes one."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from emendo_client import codec
from emendo_client.caller_table import (
    CallerTable,
    Changes,
    Columns,
    Encoder,
    distinct_names,
    overwritten,
)
from emendo_client.cells import EXACT_INTEGERS, Cell


class PandasTable(CallerTable):
    """A named level of the index counts as a column, so the id may be the index."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self._keys = distinct_names(list(frame.columns))
        self._levels = [n for n in frame.index.names if isinstance(n, str) and n not in self._keys]
        self.names, self.rows = [*self._keys, *self._levels], len(frame)

    def _series(self, name: str) -> "pd.Series[Any]":
        if name in self._levels:
            return self._frame.index.get_level_values(name).to_series()
        series: pd.Series[Any] = self._frame[self._keys[name]]
        if isinstance(series.dtype, pd.SparseDtype):
            return pd.Series(series.to_numpy(), series.index)
        return series

    def values(self, name: str) -> list[Any]:
        series = self._series(name)
        if series.dtype.kind == "f":
            return list(_doubles(series).tolist())
        return series.tolist()

    def encoder(self, name: str) -> Encoder:
        series = self._series(name)
        if series.dtype.kind not in "iuf":
            return super().encoder(name)
        doubles = _doubles(series)
        if series.dtype.kind != "f" and (np.abs(doubles) >= EXACT_INTEGERS).any():
            return super().encoder(name)
        return lambda column, start, stop: codec.put_doubles(column, doubles[start:stop].tobytes())

    def shaped(self, columns: Columns) -> pd.DataFrame:
        return pd.DataFrame({name: _array(cells) for name, cells in columns.items()})

    def aligned(self, columns: Columns, kept: Collection[str]) -> pd.DataFrame:
        arrays = {
            name: self._series(name).array if name in kept else _array(cells)
            for name, cells in columns.items()
            if name not in self._levels
        }
        return pd.DataFrame(arrays, index=self._frame.index)

    def edited(self, changes: Changes, added: Columns) -> pd.DataFrame:
        frame = self._frame.copy()
        for name, new in changes.items():
            if new and name in self._levels:
                frame.index = _with_level(frame.index, name, self._changed(name, new))
            elif new:
                frame[self._keys[name]] = self._changed(name, new).set_axis(frame.index)
        replaced = {name: _array(cells) for name, cells in added.items() if name in self._keys}
        further = {name: _array(cells) for name, cells in added.items() if name not in self._keys}
        whole = pd.concat([frame.assign(**replaced), pd.DataFrame(further, frame.index)], axis=1)
        whole.attrs, whole.columns.name = frame.attrs, frame.columns.name
        return whole

    def _changed(self, name: str, new: Mapping[int, Cell]) -> "pd.Series[Any]":
        """Return a column with its changes, in its own type if that can hold them all."""
        dtype = self._series(name).dtype
        values = pd.Series(overwritten(self.values(name), new), dtype=object)
        if isinstance(dtype, pd.CategoricalDtype):
            unseen = [value for value in values.dropna().unique() if value not in dtype.categories]
            return values.astype(pd.CategoricalDtype([*dtype.categories, *unseen], dtype.ordered))
        try:
            typed = pd.Series(values.where(values.notna(), None).tolist(), dtype=dtype)
        except (TypeError, ValueError, OverflowError):
            return values.infer_objects()
        filled = values.notna()
        held = _doubles(typed[filled]) if dtype.kind == "f" else typed[filled].astype(object)
        exact = dtype.kind == "M" or (held == values[filled]).all()
        return typed if exact and typed.notna().equals(filled) else values.infer_objects()


def _with_level(index: "pd.Index[Any]", name: str, values: "pd.Series[Any]") -> "pd.Index[Any]":
    levels = [
        pd.Index(values, name=name) if own == name else index.get_level_values(position)
        for position, own in enumerate(index.names)
    ]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _doubles(series: "pd.Series[Any]") -> "np.ndarray[Any, Any]":
    if series.dtype.kind == "f" and series.dtype.itemsize < 8:  # type: ignore[union-attr]
        # Through its shortest text a float32's 0.1 stays 0.1, and still passes a balance rule.
        return series.to_numpy(np.float32, na_value=np.nan).astype(str).astype("<f8")
    return series.to_numpy("<f8", na_value=np.nan)


def _array(cells: Collection[Cell]) -> Any:
    numeric = any(isinstance(value, float) for value in cells)
    if numeric and not any(isinstance(value, str) for value in cells):
        return np.array(cells, dtype=float)
    return pd.Series(cells, dtype=object if numeric else None).array
