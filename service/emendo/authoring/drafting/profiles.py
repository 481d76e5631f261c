"""What each column of a file looks like."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.authoring.drafting import names
from emendo.formats import arrays, numbers
from emendo.formats.data_file import Array, DataFile, Labels
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import Source
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.missing_codes import (
    is_answer_in_words,
    is_missing_word,
    numeric_codes,
    skip_codes,
)
from emendo.records.numbers import LARGEST
from emendo_client.errors import InvalidFile, InvalidTable
from emendo_client.v1.spec_pb2 import Variable

SAMPLE_CELLS = 2_000_000
MOST_STRAYS = 20
_MOSTLY = 0.9
_FIGURE = "[-+]?[0-9][0-9., ]*"


@dataclass(frozen=True, eq=False)
class Profile:
    """One column of the sample. `values` is there if it holds figures, with NaN for any gap.

    `strays` are the words among its figures that are no usual missing code. They count as gaps,
    but those that read as answers count as not applicable, so that they are left as they are.
    """

    name: str
    cells: Array
    labels: Labels
    values: Floats | None = None
    missing_codes: tuple[str, ...] = ()
    strays: tuple[str, ...] = ()
    not_applicable_codes: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()  # of a multiple-choice answer

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each answer occurs."""
        counts = Counter(self.cells.to_pylist())
        for code in ("", *self.gap_codes, *self.not_applicable_codes):
            del counts[code]
        return counts

    @property
    def gaps(self) -> Bools:
        return ~self.answered & ~self.skipped

    @property
    def is_unique(self) -> bool:
        return len(self.counts) == len(self.cells)

    @cached_property
    def known(self) -> Floats:
        return np.empty(0) if self.values is None else self.values[~np.isnan(self.values)]

    @cached_property
    def is_whole(self) -> bool:
        return self.values is not None and not (self.known % 1).any()

    @cached_property
    def answers(self) -> list[str]:
        """The different answers, in the order of their `codes`."""
        return sorted(self.counts, key=str if self.values is None else float)

    @cached_property
    def codes(self) -> Ints:
        """Each cell's position among the `answers`, or -1 if it has none."""
        positions = pc.index_in(self.cells, pa.array(self.answers, self.cells.type))
        return np.array(positions.fill_null(-1), np.int64)

    @cached_property
    def answered(self) -> Bools:
        return ~arrays.among(self.cells, ["", *self.gap_codes, *self.not_applicable_codes])

    @cached_property
    def skipped(self) -> Bools:
        return arrays.among(self.cells, self.not_applicable_codes)

    @property
    def gap_codes(self) -> tuple[str, ...]:
        strays = (word for word in self.strays if word not in self.not_applicable_codes)
        return (*self.missing_codes, *strays)

    def is_called(self, pattern: str) -> bool:
        return names.is_called(self.name, pattern)


def profiles(file: DataFile, reading: Reading) -> tuple[list[Profile], int]:
    """Profile the named columns on an even sample. Also return the file's number of records."""
    header = [name.strip() for name in file.names if name.strip()]
    if not header:
        raise InvalidTable(f"{file.name}: it has no column names.")
    if not reading.header_row and file.schema is None:
        _refuse_a_record_as_header(file.name, header)
    labels = {name.strip(): file.labels.get(name, Labels()) for name in file.names}
    # Unless it is named, a code that the file declares missing is read as an empty cell.
    skips = {n: Variable(not_applicable_codes=skip_codes((), labels[n].values)) for n in header}
    needs = Needs(header, holds={name: v for name, v in skips.items() if v.not_applicable_codes})
    texts = _sample(Source(file, needs, reading))
    figures = [name for name in header if _holds_figures(name, texts[name])]
    holds = dict.fromkeys(figures, Variable(type="number"))
    source = Source(file, replace(needs, holds=holds), reading)
    found = []
    for name in header:
        if name in holds:
            found.append(_of_figures(name, texts[name], labels[name], source.marks[name]))
        else:
            codes = pc.unique(texts[name]).to_pylist()
            skipped = skip_codes(codes[:5000], labels[name].values)
            others = (code for code in codes[:5000] if code not in skipped)
            missing = tuple(code for code in others if is_missing_word(code, codes))
            found.append(Profile(name, texts[name], labels[name], None, missing, (), skipped))
    return found, source.rows


def _refuse_a_record_as_header(file: str, header: list[str]) -> None:
    """Years and question numbers can be names, but they rise from left to right."""
    figures = [name for name in header if arrays.matching(pa.array([name]), _FIGURE)[0]]
    rising = all(map(str.isdecimal, figures)) and figures == sorted(figures, key=int)
    if len(figures) > len(header) / 2 and not rising:
        raise InvalidFile(
            f'{file}: its first row looks like a record ("{header[0][:30]}", ...). Add a row of '
            "column names, or say where they are with --header-row."
        )


def _sample(source: Source) -> dict[str, Array]:
    """Draw records at random, and add those that a spec drafted without them would refuse."""
    share = SAMPLE_CELLS / (source.rows * len(source.positions))
    generator = np.random.default_rng(0)
    parts: dict[str, list[Array]] = {name: [] for name in source.positions}
    seen: dict[str, set[str]] = {name: set() for name in source.positions}
    for batch in source.file.batches():
        texts = {name: arrays.as_text(cells) for name, cells in source.columns(batch).items()}
        drawn = generator.random(len(batch)) < share
        for name, cells in texts.items() if share < 1 else ():
            drawn |= _firsts(cells, seen[name])
        for name, cells in texts.items():
            parts[name].append(cells.filter(drawn))
    return {name: pa.concat_arrays(cells) for name, cells in parts.items()}


def _firsts(texts: Array, seen: set[str]) -> Bools:
    """Mark a column's first negative number, its first fraction, and the first of each word."""
    firsts = np.zeros(len(texts), bool)
    odd = np.flatnonzero(~arrays.mask(pc.ascii_is_decimal(texts)))
    cells = texts.take(odd)
    figures = arrays.matching(cells, _FIGURE)
    for shape in ("-[0-9].*", ".*[.,][0-9]*[1-9][0-9]*"):
        if shape not in seen and (found := odd[figures & arrays.matching(cells, shape)]).size:
            firsts[found[0]] = True
            seen.add(shape)
    for word in pc.unique(cells.filter(~figures))[: 3 * MOST_STRAYS].to_pylist():
        if word not in seen and len(seen) < 3 * MOST_STRAYS:
            firsts[pc.index(texts, word).as_py()] = True
            seen.add(word)
    return firsts


def _holds_figures(name: str, texts: Array) -> bool:
    """A leading zero, a very long number or a name such as NACE shows that digits are a code."""
    if names.is_called(name, names.CLASSIFICATION) and not names.is_called(name, names.QUANTITY):
        return False
    tally = pc.value_counts(texts)
    distinct, counts = tally.field("values"), np.array(tally.field("counts"))
    if arrays.matching(distinct, "0[0-9]+([.][0-9]+)?|[0-9]{16,}").any():
        return False
    readings = [numbers.plain(distinct, mark) for mark in numbers.MARKS]
    numeric = np.any([arrays.matching(cells, arrays.PLAIN_NUMBER) for cells in readings], axis=0)
    words = zip(distinct.filter(~numeric).to_pylist(), counts[~numeric], strict=True)
    stray = sum(count for word, count in words if word and not _is_code(word))
    return bool(counts[numeric].sum() > 0 and stray <= (1 - _MOSTLY) * counts[numeric].sum())


def _is_code(word: str) -> bool:
    return is_missing_word(word) or bool(skip_codes([word], {}))


def _of_figures(name: str, texts: Array, labels: Labels, mark: str) -> Profile:
    cells = numbers.plain(texts, mark)
    values = arrays.figures(cells)
    numeric = np.abs(values) <= LARGEST
    words = pc.unique(cells.filter(~numeric)).to_pylist()
    skipped = skip_codes(words, labels.values)
    numeric &= ~arrays.among(cells, skipped)
    usual = [word for word in words if is_missing_word(word) and word not in skipped]
    strays = tuple(word for word in words if word and not _is_code(word))
    skipped += tuple(filter(is_answer_in_words, strays))
    codes = numeric_codes(values[numeric], labels.values)
    # The spec spells a code as the file does, in case the column turns out to be a category.
    spelt = pc.unique(cells.filter(np.isin(values, codes))).to_pylist()
    values[np.isin(values, codes) | ~numeric] = np.nan
    return Profile(
        name, cells, labels, values, (*sorted(spelt, key=float), *usual), strays, skipped
    )
