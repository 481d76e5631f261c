"""The cells of one estimate: what names them, and what marks them."""

from dataclasses import dataclass

import numpy as np

from emendo.estimation.figures import ONE_CLUSTER, Figures
from emendo.estimation.plan import Plan, Planned, Statistic
from emendo.estimation.selection import Classification
from emendo.records.table import Column, Table, Texts
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.estimate_columns import Mark


@dataclass(frozen=True)
class CellBlock:
    """An estimate's rows of the table: for each domain, each code or quantile."""

    planned: Planned
    classes: Classification
    codes: tuple[str, ...]  # of a share
    figures: Figures

    @property
    def parts(self) -> int:
        is_share = self.planned.statistic == Statistic.SHARE
        return len(self.codes) if is_share else max(len(self.planned.quantiles), 1)

    def __len__(self) -> int:
        return self.classes.count * self.parts

    def keys(self) -> dict[str, Column]:
        """Return the columns that tell this estimate's cells apart."""
        domain, part = np.divmod(np.arange(len(self)), max(self.parts, 1))
        keys: dict[str, Column] = {n: codes[domain] for n, codes in self.classes.labels.items()}
        if self.codes:
            keys[C.CATEGORY_CODE.value] = Texts(self.codes, part)
        if self.planned.quantiles:
            keys[C.QUANTILE.value] = np.array(self.planned.quantiles)[part]
        return keys

    def labels(self, plan: Plan) -> Table:
        """Return every column that names a cell of the table, empty where it does not apply."""
        planned, zeros = self.planned, np.zeros(len(self), np.int64)
        texts = {
            C.ESTIMATE_NAME.value: planned.name,
            C.STATISTIC.value: planned.statistic.value,
            C.VARIABLE.value: planned.options.variable,
            C.DENOMINATOR.value: planned.options.denominator,
            **dict.fromkeys([*plan.by, C.CATEGORY_CODE.value], ""),
        }
        columns: dict[str, Column] = {name: Texts([text], zeros) for name, text in texts.items()}
        return Table({**columns, C.QUANTILE.value: np.full(len(self), np.nan), **self.keys()})


def marks(figures: Figures, plan: Plan) -> Texts:
    empty = np.isnan(figures[C.ESTIMATE])
    one_cluster = figures[ONE_CLUSTER] > 0
    # A quantile's interval can reach past the values that a small domain has.
    too_few = np.isnan(figures[C.STANDARD_ERROR]) & ~one_cluster
    found = {
        Mark.EMPTY: empty,
        Mark.FEW_RECORDS: ~empty & ((figures[C.RECORDS] < plan.min_records) | too_few),
        Mark.ONE_CLUSTER: ~empty & one_cluster,
        Mark.DOMINANT_UNIT: ~empty & (figures[C.LARGEST_SHARE] > plan.max_share),
        Mark.HIGH_CV: figures[C.CV] > plan.max_cv,
    }
    if C.CHANGE in figures:
        before = figures[C.PREVIOUS_ESTIMATE]
        moved = np.abs(figures[C.CHANGE]) > plan.max_change * np.abs(before)
        found[Mark.LARGE_CHANGE] = moved | (empty != np.isnan(before))
    texts = [
        " ".join(mark for bit, mark in enumerate(found) if pattern >> bit & 1)
        for pattern in range(2 ** len(found))
    ]
    patterns = np.sum([marked * 2**bit for bit, marked in enumerate(found.values())], axis=0)
    return Texts(texts, patterns)
