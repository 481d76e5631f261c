"""Find a table that holds several imputations of each record, and so would multiply every total."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from emendo.estimation.sample import Sample, differing
from emendo.methods.arrays import Bools, Ints
from emendo.records.numbers import parse_number
from emendo.records.statuses import MADE
from emendo.records.table import Table
from emendo.weighting.columns import codes_of
from emendo_client.errors import InvalidTable
from emendo_client.estimate_columns import IMPUTATION_NUMBERS

_MOST_COPIES = 101  # with the raw records before the completed ones
_COMPARED = 2_000  # records
_LEAST_ALIKE = 12  # records that agree with their copies, and not with a neighbour's
_LEAST_KAPPA = 0.4  # the imputed part of a column differs between the copies
_ADVICE = "Give each imputation as a table of its own, and they are pooled."


def refuse_numbered_imputations(table: Table, domains: Collection[str]) -> None:
    """Refuse a column that numbers imputations, unless it is among every estimate's `domains`.

    Only the names that programs give it count: `imp` or `imputation` can be imports or a flag.
    """
    for name in IMPUTATION_NUMBERS:
        if name in table and name not in domains and (count := _equal_parts(table, name)) > 1:
            raise InvalidTable(
                f'The column "{name}" numbers {count} imputations, so each record would count '
                f"{count} times. {_ADVICE} If it means something else, rename it.",
                name,
            )


def check_repeated_records(sample: Sample, names: Sequence[str]) -> Iterator[str]:
    """Look for copies in these columns of a sample with no id, and yield a notice on them.

    Whole files are refused if they differ only in what was imputed. Other copies may be the waves
    of a panel, or the members of households of one size.
    """
    if len(sample.id_hashes):
        return
    for rows, neighbours in _layouts(len(sample.table)):
        if _are_copies(sample.table, names, rows, neighbours):
            found = f"The table seems to hold each record {len(rows)} times"
            otherwise = "If the records are all different, name their `id`."
            are_files = rows[1, 0] > 1
            if are_files and _differ_only_where_imputed(sample, names, rows):
                raise InvalidTable(f"{found}, as stacked imputations do. {_ADVICE} {otherwise}")
            yield (
                f"{found}, which multiplies totals and shrinks standard errors. Imputations are "
                f"pooled only if each is a table of its own. {otherwise}"
            )
            return


def _equal_parts(table: Table, name: str) -> int:
    """Return how many parts of one size a column numbers from 1, or 0 if it does not."""
    codes = codes_of(table, name)
    sizes = np.bincount(codes.indices)
    counts = {parse_number(codes.values[k]): sizes[k] for k in np.flatnonzero(sizes).tolist()}
    counts.pop(0, None)  # the raw file, which may have more records than each imputation
    in_sequence = counts.keys() == set(range(1, len(counts) + 1))
    return len(counts) if in_sequence and len(set(counts.values())) == 1 else 0


def _differ_only_where_imputed(sample: Sample, names: Sequence[str], rows: Ints) -> bool:
    made = sample.with_status(names, *MADE)[rows]
    alike = np.all([_agree(sample.table, name, rows) for name in names], axis=0)
    return bool((made == made[0]).all() and alike[~made[0]].all() and not alike.all())


def _layouts(size: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the rows that copies would have, copies by records, and rows that are only as near.

    Whole files may follow each other, or the copies of each record. The most copies come first.
    """
    for copies in range(min(_MOST_COPIES, size // _LEAST_ALIKE), 1, -1):
        records, rest = divmod(size, copies)
        if not rest:
            each = np.arange(copies)[:, None]
            some = np.arange(0, records, -(-records // _COMPARED))
            yield some + each * records, (some + (each > 0)) % records + each * records
            yield some * copies + each, (some * copies + each + 1) % size


def _are_copies(table: Table, names: Sequence[str], rows: Ints, neighbours: Ints) -> bool:
    """Every column must agree far more than among neighbours, who are alike in a sorted file."""
    most_gained = 0
    for name in names:
        alike, by_chance = (int(_agree(table, name, each).sum()) for each in (rows, neighbours))
        if alike - by_chance < _LEAST_KAPPA * (rows.shape[1] - by_chance):
            return False
        most_gained = max(most_gained, alike - by_chance)
    return most_gained >= _LEAST_ALIKE


def _agree(table: Table, name: str, rows: Ints) -> Bools:
    """Mark the records whose copies all have the first one's value."""
    first, others = np.tile(rows[0], len(rows) - 1), rows[1:].ravel()
    unlike = differing(table[name][first], table[name][others])
    return np.asarray(~unlike.reshape(len(rows) - 1, -1).any(axis=0))
