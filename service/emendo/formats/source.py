"""A data file's columns as the service takes them: under the spec's names, in plain notation."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import answer_columns, arrays, clocks, exports, numbers
from emendo.formats.data_file import LETTERED, Array, DataFile, Labels, RowBatch
from emendo.formats.float_codes import Ending
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.methods.arrays import Bools
from emendo.methods.overlap import map_ahead
from emendo.records.codes import TRUTHS, likeness
from emendo.records.numbers import parse_number
from emendo.records.statuses import Status
from emendo_client.answer_forms import ChoicesForm, forms_of
from emendo_client.cells import EXACT_INTEGERS, PADDING, text, tidy
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidTable, InvalidValue, did_you_mean

UNANSWERED = ("-999999999", "##N/A##")
"""How Survey Solutions exports a question that was asked and not answered."""
PRESET_ADVICE = "If Survey Solutions exported it, pass --preset survey-solutions."


class Source:
    """Reads the file once when it is made, to count its records and find how it writes numbers.

    With `as_exported`, empty cells, a preset's codes and the user-missing codes of the columns that
    are no variable are left as they are, to be copied.
    """

    def __init__(
        self, file: DataFile, needs: Needs, reading: Reading, as_exported: bool = False
    ) -> None:
        self.file, self.needs, self._preset = file, needs, reading.preset
        self.positions = file.positions(needs.columns)
        held = {name: needs.holds[name] for name in needs.columns if name in needs.holds}
        try:
            self.forms = forms_of(held, {*file.names, *self.positions})
        except InvalidTable as error:
            raise InvalidTable(f"{file.name}: {error.message}", error.field) from None
        self.indicated = {
            name: form
            for name, form in self.forms.items()
            if isinstance(form, ChoicesForm) and form.indicators
        }
        """The multiple-choice answers that have indicator columns."""
        self._indicators = [c for form in self.indicated.values() for c in form.indicators.values()]
        self.positions |= {column: file.names.index(column) for column in self._indicators}
        self._as_exported = as_exported
        self._skips_are_empty = reading.preset == "survey-solutions" and not as_exported
        for name in needs.ids:
            if name not in self.positions:
                raise self.lacking(name)
        evidence = {name: numbers.Evidence() for name in self.positions if needs.is_number(name)}
        endings = {n: Ending.unless_among(needs.codes(n)) for n in self.positions.keys() - evidence}
        self.rows = 0
        self._misspelt: set[str] = set()
        self.single = {name for name in evidence if self.labels(name).single}
        """The number variables that are stored in 32-bit floats."""

        def observe(batch: RowBatch) -> None:
            for name, position in self.positions.items():
                column = arrays.decoded(batch.columns[position])
                if name in evidence and column.type == pa.float32():
                    self.single.add(name)
                elif name in evidence and arrays.is_text(column):
                    evidence[name].observe(_trimmed(column), self.rows, needs.codes(name))
                elif arrays.is_text(column) and not endings[name].refuted:
                    endings[name].observe(_trimmed(column))
            self.rows += len(batch)

        deque(map_ahead(observe, file.batches()), maxlen=0)
        if not self.rows:
            raise InvalidTable(f"{file.name}: it has column names but no records.")
        stated = reading.decimal or ("." if reading.preset else None)
        self.marks = numbers.decimal_marks(file, evidence, stated)
        self.endings = {name: ending for name, ending in endings.items() if ending.zeros}
        self._sums = None
        if self.forms:
            self._observe_forms()
        if needs.spec and needs.spec.rules and self.single:
            from emendo.formats.single_precision import Float32Sums  # the rules are slow to import

            self._sums = Float32Sums.of(needs.spec, self.single)

    def __contains__(self, name: str) -> bool:
        """Whether the file has this needed column, itself or as indicator columns."""
        return name in self.positions or name in self.indicated

    def _observe_forms(self) -> None:
        """Find how answers are written, and refuse the indicators that give no one answer."""
        names, before = [n for n in (*self.forms, *self._indicators) if n in self.positions], 0
        for batch in self.file.batches():
            columns = {n: self._cleaned(n, batch.columns[self.positions[n]]) for n in names}
            for name, form in self.forms.items():
                answer_columns.observe(name, form, columns)
            try:
                for name, form in self.indicated.items():
                    answer_columns.answers(name, form, columns, before)
            except InvalidValue as error:
                raise self.file.located(error) from None
            before += len(batch)

    def other_names(self) -> list[str]:
        """Return the names of the columns that are not needed."""
        needed = set(self.positions.values())
        return [n for p, n in enumerate(self.file.names) if p not in needed and n.strip()]

    def lacking(self, name: str) -> InvalidTable:
        """Return the error for a column that the file should have."""
        listed = ", ".join(f'"{other[:40]}"' for other in self.file.names[:12])
        more = " and more" if len(self.file.names) > 12 else ""
        hint = did_you_mean(name, self.other_names()) or f" Its columns are {listed}{more}."
        if name in (exports.HOUSEHOLD, exports.MEMBER):
            hint = " That comes from a repeat's sheet or file, and none has the spec's questions."
        return InvalidTable(f'{self.file.name}: it has no column "{name}".{hint}', name)

    def columns(self, batch: RowBatch) -> dict[str, Array]:
        """Return the needed columns of a batch, each as doubles or as text."""
        found = {name: self._cleaned(name, batch.columns[p]) for name, p in self.positions.items()}
        found |= {n: answer_columns.answers(n, form, found) for n, form in self.indicated.items()}
        for name in self._indicators:
            found.pop(name, None)
        for name in list(found) if self._skips_are_empty else ():
            status = Suffix.STATUS.of(name)
            if name in self.needs.holds and status in self.needs.columns:
                own = (
                    name
                    if name in self.positions
                    else next(iter(self.indicated[name].indicators.values()))
                )
                skipped = pc.equal(_trimmed(batch.columns[self.positions[own]]), "")
                given = arrays.as_text(found.get(status, pa.nulls(len(batch))))
                skipped = pc.and_(skipped, pc.equal(given, ""))
                found[status] = pc.if_else(skipped, Status.NOT_APPLICABLE, given)
        return found | self._sums.adjusted(found) if self._sums else found

    def settled(self, batch: RowBatch) -> dict[str, Array]:
        """Return the 32-bit columns with the further digits that make the rules' sums exact."""
        if not self._sums:
            return {}
        names = self.positions.keys() & self._sums.names
        return self._sums.adjusted(
            {n: self._cleaned(n, batch.columns[self.positions[n]]) for n in names}
        )

    def labels(self, name: str) -> Labels:
        return self.file.labels.get(self.file.names[self.positions[name]], Labels())

    def _cleaned(self, name: str, column: Array) -> Array:
        column = arrays.decoded(column)
        if self.file.keeps_quotes:
            column = arrays.unquoted(column)
        labels = self.labels(name)
        if self.needs.is_date(name) and labels.family == "SPSS":
            # There -9 is no plausible date, as it is in Stata: 23 December 1959.
            codes = [n for n in map(parse_number, self.needs.codes(name)) if n is not None]
            labels = replace(labels, missing_codes=(*labels.missing_codes, *codes))
        if not self.needs.is_number(name):
            column = clocks.shown(column, labels)
        if labels.family and not labels.length and arrays.is_text(column):
            column = _in_the_specs_case(column, self.needs.codes(name))
        if self._as_exported and name not in self.needs.holds and name not in self._indicators:
            labels = Labels()
        if self._skips_are_empty and name not in self.needs.ids:
            labels = Labels(missing_codes=(*labels.missing_codes, *UNANSWERED))
        if labels.missing_codes or labels.missing_range:
            missing = _user_missing(column, labels, self.needs.codes(name))
            column = pc.if_else(pa.array(missing), None, column)
        if arrays.is_number(column) and (self.needs.is_number(name) or _exact(column)):
            cells = arrays.as_doubles(column)
        elif self.needs.is_number(name):
            cells = self._numbers(name, _trimmed(column))
        elif name in self.endings:
            cells = self.endings[name].removed(_trimmed(column))
        else:
            cells = _composed(_trimmed(column))
            self._notice_misspelt_code(name, cells)
        if not self._preset:
            self._notice_unanswered(name, cells)
        return cells

    def _numbers(self, name: str, texts: Array) -> Array:
        if self.marks[name] == "." and (doubles := arrays.parsed(texts)) is not None:
            return doubles
        texts = numbers.plain(texts, self.marks[name], self.needs.codes(name))
        return texts if (doubles := arrays.parsed(texts)) is None else doubles

    def _notice_misspelt_code(self, name: str, texts: Array) -> None:
        """Name a code that only resembles one of the spec's, since it will not count as that."""
        codes = self.needs.codes(name)
        if not codes or name in self._misspelt:
            return
        meant = {likeness(code): code for code in codes if code.lower() not in TRUTHS}
        for cell in pc.unique(texts.filter(~arrays.among(texts, ["", *codes]))).to_pylist():
            if code := meant.get(likeness(cell)):
                problem = f'which is not read as the spec\'s "{code[:60]}"'
                self.file.notices[f'{name} has "{cell[:60]}", {problem}.'] = None
                self._misspelt.add(name)
                return

    def _notice_unanswered(self, name: str, cells: Array) -> None:
        codes = [code for code in UNANSWERED if code not in self.needs.codes(name)]
        sought = codes if arrays.is_text(cells) else [float(c) for c in codes if parse_number(c)]
        if name in self.needs.holds and any(pc.any(pc.equal(cells, c)).as_py() for c in sought):
            notice = f"It has {' or '.join(UNANSWERED)}, read here as answers. {PRESET_ADVICE}"
            self.file.notices[notice] = None


@contextmanager
def opened(
    name: str, needs: Needs, reading: Reading, listener: Listener, as_exported: bool = False
) -> Iterator[Source]:
    """Open a data file for a call. Notices on how it was read follow, whatever the outcome."""
    codes = {code for column in needs.holds for code in needs.codes(column)}
    expected = dict.fromkeys([*needs.ids, *needs.holds, *needs.columns])
    with exports.opened(name, reading, expected, codes, needs.variables) as file:
        try:
            yield Source(file, needs, reading, as_exported)
        finally:
            listener.notify(file.notices, file.name)


def _trimmed(column: Array) -> Array:
    texts = arrays.as_text(column)
    return pc.utf8_trim(texts, PADDING) if arrays.may_hold(texts, PADDING) else texts


def _composed(texts: Array) -> Array:
    """Return text in one Unicode form, since macOS may keep an accent apart from its letter."""
    if pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        return texts
    encoded = texts.dictionary_encode()
    values = [tidy(value) for value in encoded.dictionary.to_pylist()]
    return pa.array(values, pa.string()).take(encoded.indices)


def _exact(column: Array) -> bool:
    """Tell whether doubles hold a column's codes, and so an id keeps all its digits."""
    if pa.types.is_floating(column.type):
        return True
    return (pc.max(pc.abs(arrays.as_doubles(column))).as_py() or 0) < EXACT_INTEGERS


def _in_the_specs_case(texts: Array, codes: list[str]) -> Array:
    """SAS writes `.B` for what Stata calls `.b`."""
    for code in codes:
        if re.fullmatch(LETTERED, code) and code.swapcase() not in codes:
            texts = pc.if_else(pc.equal(texts, code.swapcase()), code, texts)
    return texts


def _user_missing(column: Array, labels: Labels, spec_codes: list[str]) -> Bools:
    """Return the cells that the file declares missing, unless the spec says what they mean."""
    texts = _trimmed(column)
    missing = arrays.among(texts, [text(code) for code in labels.missing_codes])
    if labels.missing_range:
        missing |= labels.declares_missing(arrays.figures(column))
    return missing & ~arrays.among(texts, spec_codes)
