"""Sums of 32-bit floats, which hold to seven digits where the rules expect fifteen.

Such a cell stands for any number that rounds to it. Where a sum is off by no more than that
rounding, one cell is read as the number that makes the sum exact.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array
from emendo.methods.arrays import Bools, Floats
from emendo.records import options
from emendo.records.numbers import LARGEST
from emendo.records.variables import Kind, Variable
from emendo.rules.rule_set import RuleSet
from emendo_client.v1.spec_pb2 import Spec

_CELLS_AT_ONCE = 2_000_000
_WHOLE_UP_TO = 2**24


@dataclass(frozen=True)
class Float32Sums:
    """The rules `coefficients @ x == constants`, for the variables `names`."""

    names: list[str]
    single: Bools
    integer: Bools
    coefficients: Floats
    constants: Floats

    @classmethod
    def of(cls, spec: Spec, single: Collection[str]) -> "Float32Sums":
        messages = dict(sorted(spec.variables.items()))
        for message in [message for message in messages.values() if message.previous]:
            messages.setdefault(message.previous, message)
        variables = []
        for name, message in messages.items():
            kind = options.choice(message, f"variables.{name}", "type", list(Kind))
            levels = tuple(message.levels)
            choices = levels if kind == Kind.MULTIPLE else ()
            variables.append(Variable(name, Kind(kind), levels, choices=choices))
        rules = RuleSet.compile(spec.rules, variables, spec.repair, spec.HasField("group"))
        exact = rules.balances.tolerances == 0
        used = rules.balances.coefficients[exact].any(axis=0)
        terms = list(compress(variables, used))
        return cls(
            [term.name for term in terms],
            np.array([term.name in single for term in terms], bool),
            np.array([term.type.whole_only for term in terms], bool),
            rules.balances.coefficients[exact][:, used],
            rules.balances.constants[exact],
        )

    def adjusted(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Return the columns in which some cell is read differently."""
        if not self.single.any():
            return {}
        empty = pa.nulls(len(next(iter(columns.values()))), pa.float64())
        values = np.column_stack([arrays.figures(columns.get(n, empty)) for n in self.names])
        step = max(1, _CELLS_AT_ONCE // self.coefficients.size)
        moves = np.vstack([self._moves(values[k : k + step]) for k in range(0, len(values), step)])
        found = {}
        for j in np.flatnonzero(moves.any(axis=0)):
            old = columns[self.names[j]]
            new = pa.array([float(f"{x:.15g}") for x in (values[:, j] + moves[:, j]).tolist()])
            new = arrays.as_text(new) if arrays.is_text(old) else new
            found[self.names[j]] = pc.if_else(pa.array(moves[:, j] != 0), new, old)
        return found

    def _moves(self, values: Floats) -> Floats:
        """Solve each record's nearly exact sums together, by Gauss-Jordan elimination."""
        known = np.abs(values) < LARGEST
        values, sizes = np.where(known, values, 0), np.abs(self.coefficients).T
        spacing = np.spacing(np.abs(values).astype(np.float32)) * (self.single & (values != 0))
        spacing[self.integer & (np.abs(values) <= _WHOLE_UP_TO)] = 0
        gaps = self.constants - values @ self.coefficients.T
        near = (np.abs(gaps) <= spacing @ sizes) & (~known @ sizes == 0)
        near[np.all(np.abs(gaps * near) <= 2e-15 * (np.abs(values) @ sizes), axis=1)] = False
        # Prefer to move a cell that was visibly rounded: 208.33333 before 237.5.
        scaled = values / 10 ** (np.floor(np.log10(np.abs(values) + 1e-30)) - 5)
        short = np.abs(scaled - np.rint(scaled)) < 1e-6
        freedom = spacing * np.where(short, 0.4, 1)
        records = np.arange(len(values))
        matrix, gaps = self.coefficients * near[:, :, None], gaps * near
        pivots = np.zeros(gaps.shape, np.int64)
        for i in np.flatnonzero(near.any(axis=0)):
            pivots[:, i] = (np.abs(matrix[:, i]) * freedom).argmax(axis=1)
            lead = matrix[records, i, pivots[:, i]]
            usable = (np.abs(lead) > 1e-9) & (freedom[records, pivots[:, i]] > 0)
            scale = np.divide(1, lead, out=np.zeros(len(lead)), where=usable)
            row, gap = matrix[:, i] * scale[:, None], gaps[:, i] * scale
            factors = matrix[records, :, pivots[:, i]]
            matrix -= factors[:, :, None] * row[:, None, :]
            gaps -= factors * gap[:, None]
            matrix[:, i], gaps[:, i] = row, gap
        moves = np.zeros(values.shape)
        np.add.at(moves, (records[:, None], pivots), gaps)
        return np.where(self.integer, np.rint(moves), moves)
