"""Which household each record is in, so that what belongs to a household counts once."""

from collections.abc import Iterable

import numpy as np

from emendo.methods.arrays import Bools, Ints
from emendo.records.ids import id_keys
from emendo.records.statuses import MADE
from emendo.records.table import Table, has_status
from emendo.records.variables import Variable
from emendo_client.columns import Suffix
from emendo_client.v1.spec_pb2 import Spec


class Households:
    """A household's members may be anywhere in the file, so this holds a number for each record."""

    def __init__(self, spec: Spec, variables: Iterable[Variable], sent: Iterable[Table]) -> None:
        shared = [v for v in variables if spec.variables[v.name].per == "group"]
        keys, answers = [], []
        for table in sent:
            keys.append(id_keys(table, [spec.group]))
            answers.append(np.array([answered(table, v) for v in shared]).reshape(-1, len(table)))
        distinct, numbers = np.unique(np.concatenate(keys), return_inverse=True)
        self.count = len(distinct)
        self.of_record: Ints = numbers
        self.speaks_for: dict[str, Bools] = {
            variable.name: self._first(said)
            for variable, said in zip(shared, np.hstack(answers), strict=True)
        }
        """For each variable of the household, the one member whose cell is counted."""

    def _first(self, said: Bools) -> Bools:
        """Mark each household's first member who answered, or else its first member."""
        order = np.argsort(~said, kind="stable")
        firsts = order[np.unique(self.of_record[order], return_index=True)[1]]
        return np.bincount(firsts, minlength=len(said)) > 0


def answered(table: Table, variable: Variable) -> Bools:
    """Mark the cells that hold a value which emendo did not make."""
    if variable.name not in table:
        return np.zeros(len(table), np.bool_)
    present: Bools = ~np.isnan(variable.type.read_column(table)[0])
    if (statuses := Suffix.STATUS.of(variable.name)) in table:
        return present & ~has_status(table[statuses], *MADE)
    return present
