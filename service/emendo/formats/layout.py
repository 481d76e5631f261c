"""Find the table in a grid of text: below its titles, above its totals and notes."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats.arrays import as_text, figures, mask
from emendo.formats.data_file import Array, DataFile, RowBatch, folded, refuse_repeated_names
from emendo.formats.numbers import MARKS, plain
from emendo.methods.arrays import Bools, Floats

SAMPLE_ROWS = 200
_EDGE_ROWS = 20  # at the top and at the bottom, searched for rows that are no records
_NUMBER_LIKE = re.compile(r"[-+(]?[0-9][0-9.,\s]*\)?")
_NOTE = re.compile(r"[#*].*\s.*|```|\S.*:(\s.*)?|\([0-9]+ rows?.*\)|\x1a", re.DOTALL)
_NOTE_HEADING = re.compile(r"sources?|notes?|quelle|fuente|fonte|bron", re.IGNORECASE)
_NO_ANSWER = re.compile(r"#?n[/.]?a\.?|nan|null|none|missing|unknown|refused|\.+", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?(totals?|totaal|totale|totalt|sum|summe|gesamt|итого|合计)\W*")


def header_match(row: Sequence[str], expected: Collection[str]) -> int:
    """Count the expected column names, already folded, that a row holds."""
    return len({folded(cell) for cell in row if len(cell) < 200}.intersection(expected))


def has_words(row: Sequence[str]) -> bool:
    return any(cell.strip() and not _NUMBER_LIKE.fullmatch(cell) for cell in row)


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> int:
    """Return the position of the row of column names among a grid's first rows."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    width = np.median([count for count in filled if count] or [0])
    wide = [position for position, count in enumerate(filled) if count > width / 2] or [0]
    matches = [header_match(rows[position], expected) for position in wide]
    if max(matches) >= 2 or matches[0]:
        return wide[matches.index(max(matches))]
    # Names are words, and do not recur lower in their columns.
    counts = Counter((column, cell) for row in rows for column, cell in enumerate(row))

    def names(position: int) -> int:
        cells = [cell for column, cell in enumerate(rows[position]) if counts[column, cell] == 1]
        return sum(bool(cell.strip()) and not _NUMBER_LIKE.fullmatch(cell) for cell in cells)

    first_full = next((position for position in wide if filled[position] >= width), wide[0])
    return max((position for position in wide if position <= first_full), key=names)


def tidied(grid: DataFile, codes: Collection[str]) -> DataFile:
    """Return the records among the rows below a header, without unused columns."""
    refuse_repeated_names(grid.name, grid.names)
    body = replace(grid, batches=lambda: _without_descriptions(grid, codes))
    ends: list[int] = []  # of the last batch, once it is known: finding it may take another pass

    def batches() -> Iterator[RowBatch]:
        held = None
        for batch in body.batches():
            if held is not None and len(batch) < _EDGE_ROWS:
                batch = _joined(held, batch)
            elif held is not None:
                yield held
            held = batch
        if held is not None:
            ends[:] = ends or [_last_record(body, held, codes)]
            yield held.rows(0, ends[0])

    return _without_unused_columns(replace(body, batches=batches))


def _blank(column: Array) -> Bools:
    return mask(pc.equal(pc.utf8_trim_whitespace(as_text(column)), ""))


def _rows_where(batch: RowBatch, test: Callable[[int, Array], Bools]) -> Bools:
    """Return the rows in which every cell passes. Most batches are decided by the first column."""
    passing = np.ones(len(batch), bool)
    for position, column in enumerate(batch.columns):
        passing &= test(position, column)
        if not passing.any():
            break
    return passing


def _without_empty_rows(grid: DataFile) -> Iterator[RowBatch]:
    for batch in grid.batches():
        dropped = _rows_where(batch, lambda _, column: _blank(column))
        if (dropped[:-1] & ~dropped[1:]).any():
            grid.notices["Skipped its empty rows."] = None
        if len(grid.names) > 1:
            again = _rows_where(batch, lambda p, c: mask(pc.equal(as_text(c), grid.names[p])))
            if again.any():
                grid.notices["Skipped the rows that repeat the header."] = None
            dropped |= again
        if not dropped.all():
            yield batch.where(~dropped) if dropped.any() else batch


def _without_descriptions(grid: DataFile, codes: Collection[str]) -> Iterator[RowBatch]:
    """Drop the empty rows, and the rows just below the header that describe the columns."""
    batches = _without_empty_rows(grid)
    if (first := next(batches, None)) is None:
        return
    while len(first) < _EDGE_ROWS and (more := next(batches, None)):
        first = _joined(first, more)
    top = [[cell.strip() for cell in as_text(c[:_EDGE_ROWS]).to_pylist()] for c in first.columns]
    if all(len(cells) > 1 and cells[1].startswith('{"ImportId":') for cells in top):
        grid.notices["Skipped the two rows in which Qualtrics describes its columns."] = None
        first = first.rows(2)
    elif _starts_with_units(top, codes):
        grid.notices["Skipped the row below the header, which seems to hold units."] = None
        first = first.rows(1)
    yield from chain(filter(len, [first]), batches)


def _starts_with_units(top: Sequence[Sequence[str]], codes: Collection[str]) -> bool:
    """Tell whether the first row has only words, above figures, and lacks what every record has."""

    def is_unit(first: str, *below: str) -> bool:
        if first in codes or _NO_ANSWER.fullmatch(first):
            return False
        figures = [_NUMBER_LIKE.fullmatch(cell) for cell in below if cell]
        return bool(figures) and all(figures) and not _NUMBER_LIKE.fullmatch(first)

    lacking = any(len(cells) > 2 and not cells[0] and all(cells[1:]) for cells in top)
    return lacking and all(is_unit(*cells) for cells in top if cells[0])


def _joined(first: RowBatch, second: RowBatch) -> RowBatch:
    pairs = zip(first.columns, second.columns, strict=True)
    lines = np.concatenate([lines for lines in (first.lines, second.lines) if lines is not None])
    return RowBatch([pa.concat_arrays(pair) for pair in pairs], lines)


def _last_record(body: DataFile, batch: RowBatch, codes: Collection[str]) -> int:
    """Return how many rows of the last batch come before the notes and the totals."""
    assert batch.lines is not None
    end, unit = len(batch), "line" if body.dialect else "sheet row"
    first = as_text(batch.columns[0][:1])[0].as_py().strip()
    gaps = np.flatnonzero(np.diff(batch.lines) > 1) + 1
    while end > max(1, len(batch) - _EDGE_ROWS) and len(body.names) > 1:
        cells = [as_text(column[end - 1 : end])[0].as_py().strip() for column in batch.columns]
        filled, line = [cell for cell in cells if cell], int(batch.lines[end - 1])
        if _is_note(cells, first, apart=bool(((end - 4 <= gaps) & (gaps < end)).any())):
            body.notices[f"Skipped the note in {unit} {line}, below the records."] = None
        elif not any(_TOTAL.fullmatch(cell.casefold()) for cell in filled if cell not in codes):
            break
        elif _holds_sums(body, cells, line):
            body.notices[f"Skipped {unit} {line}, which holds the columns' totals."] = None
        else:
            if _TOTAL.fullmatch(filled[0].casefold()):
                doubt = "looks like a row of totals, but its figures are not the columns' sums"
                body.notices[f"Read {unit} {line} as a record. It {doubt}."] = None
            break
        end -= 1
    return end


def _is_note(cells: Sequence[str], first: str, apart: bool) -> bool:
    """`first` is how a record starts, and `apart` says that an empty row is shortly above."""
    filled = [cell for cell in cells if cell]
    if _TOTAL.fullmatch(filled[0].casefold()) and len(filled) > 1:
        return False
    marked = bool(_NOTE.fullmatch(filled[0])) and not _NOTE.fullmatch(first)
    if len(filled) == 1 and cells[0]:
        return marked or (apart and filled[0].count(" ") > first.count(" "))
    headed = bool(_NOTE_HEADING.fullmatch(filled[0].partition(":")[0].strip()))
    if not cells[0]:
        return apart and headed and len(filled) <= 2
    return (marked and (apart or headed)) or (apart and headed)


def _holds_sums(body: DataFile, cells: Sequence[str], line: int) -> bool:
    """Tell whether most of a row's figures are the sums of the cells above them."""
    stated = {mark: _figures(pa.array(cells), mark) for mark in MARKS}
    sums = {mark: np.zeros(len(cells)) for mark in MARKS}
    for batch in body.batches():
        assert batch.lines is not None
        above = batch.where(batch.lines < line).columns
        for mark in MARKS:
            sums[mark] += [np.nansum(_figures(as_text(column), mark)) for column in above]
    for mark in MARKS:
        nonzero = np.abs(stated[mark]) > 0
        if np.isclose(sums[mark], stated[mark], rtol=1e-3)[nonzero].sum() > nonzero.sum() / 2:
            return True
    return False


def _figures(texts: Array, mark: str) -> Floats:
    return figures(plain(pc.utf8_trim_whitespace(texts), mark))


def _without_unused_columns(file: DataFile) -> DataFile:
    unused = {position for position, name in enumerate(file.names) if not name.strip()}
    for batch in file.batches() if unused else ():
        unused = {position for position in unused if _blank(batch.columns[position]).all()}
        if not unused:
            break
    kept = [position for position in range(len(file.names)) if position not in unused]
    file = file.converted(lambda columns: [columns[position] for position in kept])
    return replace(file, names=[file.names[position] for position in kept])
