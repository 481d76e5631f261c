"""What each column of a file looks like."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.cli.drafting.missing_codes import is_missing_word, numeric_codes
from emendo.cli.files import arrays, numbers
from emendo.cli.files.data_file import Array, DataFile, Labels
from emendo.cli.jobs.needs import Needs
from emendo.cli.jobs.source import Source
from emendo.cli.reading import Reading
from emendo.methods.arrays import Floats
from emendo.records.numbers import parse_number
from emendo_client.v1.spec_pb2 import Variable

SAMPLE_CELLS = 2_000_000
_MOSTLY = 0.9


@dataclass(frozen=True)
class Profile:
    """One column of the sample. `values` is there if it holds figures, with NaN for any gap."""

    name: str
    cells: Array
    labels: Labels
    values: Floats | None = None
    missing_codes: tuple[str, ...] = ()

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each answer occurs."""
        counts = Counter(self.cells.to_pylist())
        for code in ("", *self.missing_codes):
            del counts[code]
        return counts

    @property
    def has_gaps(self) -> bool:
        return self.counts.total() < len(self.cells)

    @property
    def is_unique(self) -> bool:
        return len(self.counts) == len(self.cells)

    @property
    def known(self) -> Floats:
        return np.empty(0) if self.values is None else self.values[~np.isnan(self.values)]

    @property
    def is_whole(self) -> bool:
        return self.values is not None and not (self.known % 1).any()

    @property
    def strays(self) -> list[str]:
        """The words among a column's figures that are no likely missing code."""
        return [cell for cell in self.counts if parse_number(cell) is None]

    def is_called(self, pattern: str) -> bool:
        """Tell whether a word of the name matches: `firmId` has the words `firm` and `id`."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).casefold()
        return any(re.fullmatch(pattern, word) for word in re.findall(r"[^\W\d_]+", spaced))


def profiles(file: DataFile, reading: Reading) -> tuple[list[Profile], int]:
    """Profile the named columns on an even sample. Also return the file's number of records."""
    names = [name.strip() for name in file.names if name.strip()]
    needs = Needs(names)
    texts, rows = _sample(Source(file, needs, reading))
    figures = [name for name in names if _holds_figures(texts[name])]
    holds = dict.fromkeys(figures, Variable(type="number"))
    source = Source(file, replace(needs, holds=holds), reading)
    found = []
    for name in names:
        labels = file.labels.get(file.names[source.positions[name]], Labels())
        if name in holds:
            found.append(_of_figures(name, texts[name], labels, source.marks[name]))
        else:
            codes = pc.unique(texts[name]).to_pylist()
            missing = tuple(code for code in codes[:5000] if is_missing_word(code, codes))
            found.append(Profile(name, texts[name], labels, None, missing))
    return found, rows


def _sample(source: Source) -> tuple[dict[str, Array], int]:
    share = SAMPLE_CELLS / (source.rows * len(source.positions))
    generator = np.random.default_rng(0)
    parts: dict[str, list[Array]] = {name: [] for name in source.positions}
    for batch in source.file.batches():
        drawn = batch.where(generator.random(len(batch)) < share)
        for name, cells in source.columns(drawn).items():
            parts[name].append(arrays.as_text(cells))
    return {name: pa.concat_arrays(cells) for name, cells in parts.items()}, source.rows


def _holds_figures(texts: Array) -> bool:
    """A leading zero or a very long number shows that digits are a code."""
    tally = pc.value_counts(texts)
    distinct, counts = tally.field("values"), np.array(tally.field("counts"))
    if arrays.matching(distinct, "0[0-9]+([.][0-9]+)?|[0-9]{16,}").any():
        return False
    readings = [numbers.plain(distinct, mark) for mark in numbers.MARKS]
    numeric = np.any([arrays.matching(cells, arrays.PLAIN_NUMBER) for cells in readings], axis=0)
    words = zip(distinct.filter(~numeric).to_pylist(), counts[~numeric], strict=True)
    stray = sum(count for word, count in words if word and not is_missing_word(word))
    return bool(counts[numeric].sum() > 0 and stray <= (1 - _MOSTLY) * counts[numeric].sum())


def _of_figures(name: str, texts: Array, labels: Labels, mark: str) -> Profile:
    cells = numbers.plain(texts, mark)
    numeric = arrays.matching(cells, arrays.PLAIN_NUMBER)
    values = np.array(pc.if_else(pa.array(numeric), cells, "nan").cast(pa.float64()))
    words = [
        word for word in pc.unique(cells.filter(~numeric)).to_pylist() if is_missing_word(word)
    ]
    codes = numeric_codes(values[numeric], labels.values)
    # The spec spells a code as the file does, in case the column turns out to be a category.
    spelt = pc.unique(cells.filter(np.isin(values, codes))).to_pylist()
    values[np.isin(values, codes) | np.isinf(values)] = np.nan
    return Profile(name, cells, labels, values, (*sorted(spelt, key=float), *words))
