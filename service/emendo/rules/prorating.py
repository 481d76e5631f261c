"""Scale the parts of a balance to their total."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules.edit_rule import EditRule, Prorating
from emendo.rules.evaluation import SLACK


def from_the_top(rules: Sequence[EditRule]) -> list[tuple[EditRule, Prorating]]:
    """Return the rules that prorate, so that a subtotal is settled before its own parts."""
    found = [(rule, rule.prorating) for rule in rules if rule.prorating]
    above = {
        k: [j for j, (_, other) in enumerate(found) if prorating.total in other.parts]
        for k, (_, prorating) in enumerate(found)
    }
    try:
        return [found[k] for k in TopologicalSorter(above).static_order()]
    except CycleError:
        return found


def prorate(
    values: Floats,
    states: Marks,
    changeable: Bools,
    prorating: Prorating,
    tolerance: float,
    variables: Sequence[Variable],
) -> None:
    """Move each changeable part by the same share of its size, where the balance fails."""
    columns = list(prorating.parts)
    skipped = states[:, columns] == State.NOT_APPLICABLE
    parts, total = np.where(skipped, 0.0, values[:, columns]), values[:, prorating.total]
    sizes = np.where(changeable[:, columns], np.abs(parts), 0.0)
    gap, size = total - _sums(parts), _sums(sizes)
    fails = np.abs(gap) > tolerance + SLACK * (np.abs(total) + _sums(np.abs(parts)))
    rows = np.flatnonzero(fails & (np.abs(gap) <= min(prorating.limit, 1e6) * size * (1 + SLACK)))
    if not len(rows):
        return
    parts, sizes, gap = parts[rows], sizes[rows], gap[rows]
    moves = sizes * (gap / size[rows])[:, None]
    used = [variables[column] for column in columns]
    integer = np.array([variable.type.whole_only for variable in used])
    whole = np.array([variable.whole for variable in used]) & (parts == np.rint(parts))
    # A gap with a fraction cannot be closed by whole numbers alone.
    closable = (gap == np.rint(gap)) | ((sizes > 0) & ~whole).any(axis=1)
    new = parts + _rounded(moves, np.where(closable[:, None], whole, integer) & (sizes > 0), sizes)
    bounded = (new >= [v.minimum for v in used]) & (new <= [v.maximum for v in used])
    fits = ((bounded & (new * parts >= 0)) | (sizes == 0)).all(axis=1)
    cells = np.ix_(rows[fits], columns)
    values[cells] = np.where(sizes > 0, new, values[rows][:, columns])[fits]


def _rounded(moves: Floats, whole: Bools, sizes: Floats) -> Floats:
    """Round the `whole` moves by largest remainders. The other parts absorb what is left."""
    floors = np.where(whole, np.floor(moves), moves)
    remainders = moves - floors
    ranks = np.argsort(np.argsort(-remainders, axis=1, kind="stable"), axis=1)
    rounded = floors + (whole & (ranks < np.rint(_sums(remainders))[:, None]))
    others = np.where(whole, 0.0, sizes)
    shares = others / np.maximum(_sums(others), 1e-300)[:, None]
    result: Floats = rounded + shares * _sums(moves - rounded)[:, None]
    return result


def _sums(terms: Floats) -> Floats:
    """Add up each row from left to right, so that it has the same sum alone as in a file."""
    return np.cumsum(terms, axis=1)[:, -1]
