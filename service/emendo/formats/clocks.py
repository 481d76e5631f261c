"""Dates and times as SPSS, Stata and SAS store them: numbers with a format.

They stay numbers, and become dates only for a spec's category or for a file of another kind.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array, Clock, Labels
from emendo.methods.arrays import Bools, Floats
from emendo.records.numbers import parse_number
from emendo_client.cells import text

_DAY = 86_400.0
_UNIX = datetime(1970, 1, 1)
_EPOCHS = {"SPSS": datetime(1582, 10, 14), "Stata": datetime(1960, 1, 1)}
_CALENDAR = [(moment - _UNIX).total_seconds() for moment in (datetime.min, datetime.max)]
_FORMATS = {
    "SPSS": {
        "date": "[AEJS]?DATE|QYR|MOYR|WKYR",
        "datetime": "DATETIME|YMDHMS",
        "duration": "[DM]?TIME",
    },
    "Stata": {"date": "%-?T?D.*", "duration": "%-?TC[HMS:.]+", "datetime": "%-?TC.*"},
    "SAS": {
        "date": "DATE|(WEEK|WORD)DAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA",
        "datetime": "DATETIME|DTDATE|(DATE|MDY)AMPM|(IS|E|B)8601D[TN]",
        "duration": "TIME(AMPM)?|HHMM|(IS|E|B)8601TM",
    },
}
DISPLAYS = {
    "SPSS": {"date": "DATE11", "datetime": "DATETIME20", "duration": "TIME11"},
    "Stata": {"date": "%td", "datetime": "%tc", "duration": "%tcHH:MM:SS"},
    "SAS": {"date": "DATE9.", "datetime": "DATETIME20.", "duration": "TIME11."},
}
_DURATION = re.compile(r"(-?)([0-9]+):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))?")


def clock_for(family: str, kind: str) -> Clock:
    tick = 0.001 if family == "Stata" else 1.0
    if kind == "duration":
        return Clock(kind, tick, 0.0)
    epoch = (_EPOCHS.get(family, _EPOCHS["Stata"]) - _UNIX).total_seconds()
    return Clock(kind, _DAY if kind == "date" and family != "SPSS" else tick, epoch)


def clock_of(column: Array, labels: Labels) -> Clock | None:
    """Return the clock that a column's format names. Its cells say if a date has a time."""
    for kind, pattern in _FORMATS[labels.family].items():
        if re.fullmatch(f"(?:{pattern})[0-9.]*", labels.display.upper()):
            clock = clock_for(labels.family, kind)
            seconds, moments = _seconds(column, replace(labels, clock=clock))
            if kind == "duration":
                daily = ((seconds[moments] >= 0) & (seconds[moments] < _DAY)).all()
                return replace(clock, of_day=bool(daily))
            return replace(clock, kind="datetime") if (seconds[moments] % _DAY).any() else clock
    return None


def shown(column: Array, labels: Labels) -> Array:
    """Return stored numbers as dates or times. If any is a code or no date, return all as text."""
    if (clock := labels.clock) is None:
        return column
    seconds, moments = _seconds(column, labels)
    whole, part = np.divmod(np.where(moments, seconds, 0), 1)
    # A double holds a date to about two microseconds, and more digits would be noise.
    micros = whole.astype(np.int64) * 10**6 + (np.rint(part * 1e5) * 10).astype(np.int64)
    cells = pa.array(micros, mask=~moments)
    if clock.kind == "duration":
        cells = cells.cast(pa.time64("us") if clock.of_day else pa.duration("us"))
    else:
        cells = cells.cast(pa.timestamp("us"))
        cells = cells.cast(pa.date32()) if clock.kind == "date" else cells
    texts = arrays.as_text(column)
    if (moments | arrays.among(texts, [""])).all():
        return cells
    return pc.if_else(pa.array(moments), arrays.as_text(cells), texts)


def stored(column: Array, clock: Clock) -> Array:
    """Undo `shown`. Numbers stay as they are, and so does text that is no date or time."""
    if pa.types.is_temporal(column.type):
        if getattr(column.type, "tz", None):
            column = pc.local_timestamp(column)
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("ms"))
        counts = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        whole, part = np.divmod(np.array(counts.fill_null(0), np.int64), per_second)
        per_tick = 1 / clock.tick if clock.tick < 1 else 1
        ticks = (whole - clock.epoch) * per_tick + part * per_tick / per_second
        return pa.array(ticks / max(clock.tick, 1), mask=arrays.mask(column.is_null()))
    if not arrays.is_text(column):
        return column
    distinct = arrays.as_text(column).dictionary_encode()
    texts = [_stored_text(cell, clock) for cell in distinct.dictionary.to_pylist()]
    cells = pa.array(texts, pa.string()).take(distinct.indices)
    return cells if (numbers := arrays.parsed(cells)) is None else numbers


def kind_of(kind: pa.DataType) -> str | None:
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        return "duration"
    return "date" if pa.types.is_date(kind) else "datetime" if pa.types.is_timestamp(kind) else None


def _seconds(column: Array, labels: Labels) -> tuple[Floats, Bools]:
    """Return seconds, for a date since 1970, and the cells that are a date or a time."""
    assert labels.clock is not None
    values = arrays.figures(column)
    with np.errstate(over="ignore"):
        seconds = values * labels.clock.tick + labels.clock.epoch
    low, high = (-1e10, 1e10) if labels.clock.kind == "duration" else _CALENDAR
    return seconds, (low <= seconds) & (seconds < high) & ~labels.declares_missing(values)


def _stored_text(cell: str, clock: Clock) -> str:
    span = None
    if clock.kind == "duration" and (found := _DURATION.fullmatch(cell)):
        span = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4] or 0))
        span = -span if found[1] else span
    elif clock.kind != "duration" and parse_number(cell) is None:
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell).replace(tzinfo=None)
            span = moment - _UNIX - timedelta(seconds=clock.epoch)
    return cell if span is None else text(span / timedelta(seconds=clock.tick))
