"""Selective editing: list the records whose likely errors would move the totals most."""

from typing import NamedTuple

import numpy as np

from emendo.editing.batch.output_columns import beside_ids, id_columns
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records import options
from emendo.records.spool import Spool, joined, taken
from emendo.records.table import Column, Table, Texts
from emendo.steps.findings import Verdict
from emendo.steps.plan import positions_of
from emendo_client.errors import InvalidRequest
from emendo_client.v1.editing_service_pb2 import ReviewOptions

MAX_LIMIT = 100_000
# A value less likely to be wrong than this is not worth a clerk's time, whatever its size.
LEAST_PROBABILITY = 0.01


class _Doubts(NamedTuple):
    """Records with a doubtful value, by the numbers that are edited."""

    ids: Table
    rows: Ints
    domains: Ints
    reported: Floats
    suggested: Floats
    probability: Floats
    held: Bools
    errors: Floats  # probability x design weight x |reported - suggested|


class ReviewList:
    """A record's effect is its expected error over its domain's edited total, summed over items.

    Records with a held value come first, since no one but a clerk will settle it.
    """

    def __init__(self, schema: Schema, asked: ReviewOptions) -> None:
        self._schema = schema
        self._limit = int(options.number(asked, "review", "limit", 1000, least=1, most=MAX_LIMIT))
        self._by = list(positions_of(asked.domains, schema.positions, "review", "domains"))
        for j in self._by:
            if not schema.types[j].has_levels:
                problem = f'"{schema.variables[j].name}" is not a category, as a domain must be.'
                raise options.invalid("review", "domains", problem)
        self._items = [j for j in schema.edited if schema.types[j].is_summable]
        if not self._items:
            raise InvalidRequest(
                "A review list ranks errors in totals, so it needs numbers.", "review"
            )
        self._domains: dict[tuple[float, ...], int] = {}
        self._totals = np.zeros((0, len(self._items)))
        self._doubts = Spool()

    def add(self, table: Table, work: WorkingCopy) -> None:
        """Take a completed working copy."""
        found, records, items = work.found, work.records, self._items
        domains, weights = self._domains_of(work), records.weights[:, None]
        # Sizes count without their signs, so that a total near zero does not swamp the others.
        np.add.at(self._totals, domains, np.nan_to_num(weights * np.abs(work.values[:, items])))
        flagged, reported = found.flagged[:, items], records.values[:, items]
        by_rule = found.verdict[:, items] >= Verdict.FAILED_RULE.value
        chance = found.probability[:, items]
        chance = np.where(np.isnan(chance) | by_rule, flagged, chance) * ~records.trusted[:, items]
        otherwise = np.where(np.isnan(found.correction), found.expected, found.correction)[:, items]
        replaced = flagged & ~work.unresolved[:, items]
        suggested = np.where(replaced, np.nan_to_num(work.values[:, items]), otherwise)
        held = work.held[:, items]
        suggested = np.where(held, work.withheld[:, items], suggested)
        # With nothing to suggest, the whole value is in doubt.
        size = np.abs(reported - np.nan_to_num(suggested))
        errors = np.nan_to_num(chance * weights * size) * (chance >= LEAST_PROBABILITY)
        rows = np.flatnonzero(errors.any(axis=1) | held.any(axis=1))
        ids = Table(id_columns(self._schema, table.take(rows)))
        cells = (reported[rows], suggested[rows], chance[rows], held[rows], errors[rows])
        self._doubts.add(_Doubts(ids, records.rows[rows], domains[rows], *cells))

    def result(self) -> Table:
        totals = np.where(self._totals > 0, self._totals, np.inf)
        remaining = np.zeros(totals.shape)
        top = None
        for doubts in map(_Doubts._make, self._doubts.read()):
            doubts = doubts._replace(errors=doubts.errors / totals[doubts.domains])
            np.add.at(remaining, doubts.domains, doubts.errors)
            top = self._leading([doubts] if top is None else [top, doubts])
        assert top is not None
        eligible = top.held | ~top.held.any(axis=1, keepdims=True)
        worst = (np.arange(len(top.rows)), np.where(eligible, top.errors, -1.0).argmax(axis=1))
        names = [self._schema.variables[j].name for j in self._items]
        cells: dict[str, Column] = {
            "rank": np.asarray(worst[0] + 1, float),
            "row": np.asarray(top.rows + 1, float),
            "variable": Texts(names, worst[1]),
            "reported": top.reported[worst],
            "suggested": top.suggested[worst],
            "probability": _readable(top.probability[worst]),
            "effect": _readable(top.errors.sum(axis=1)),
            "remaining_error": _readable(_worst_remaining(remaining, top)),
            "held": top.held[worst].astype(np.float64),
        }
        return Table(beside_ids(self._schema, top.ids, cells))

    def _domains_of(self, work: WorkingCopy) -> Ints:
        codes = np.nan_to_num(work.values[:, self._by], nan=-2.0)
        if not self._by:
            codes = np.zeros((len(codes), 1))
        distinct, inverse = np.unique(codes, axis=0, return_inverse=True)
        numbers = [
            self._domains.setdefault(tuple(c), len(self._domains)) for c in distinct.tolist()
        ]
        self._totals = np.pad(self._totals, ((0, len(self._domains) - len(self._totals)), (0, 0)))
        return np.array(numbers, np.int64)[inverse.ravel()]

    def _leading(self, parts: list[_Doubts]) -> _Doubts:
        both = _Doubts._make(joined(parts))
        order = np.lexsort((both.rows, -both.errors.sum(axis=1), ~both.held.any(axis=1)))
        top = _Doubts._make(taken(both, order[: self._limit]))
        return top._replace(ids=top.ids.compact())


def _worst_remaining(remaining: Floats, top: _Doubts) -> Floats:
    """Return the largest expected relative error of any total, after each record is reviewed."""
    by_domain, after = remaining.max(axis=1), np.empty(len(top.rows))
    for rank, (domain, errors) in enumerate(zip(top.domains, top.errors, strict=True)):
        remaining[domain] -= errors
        by_domain[domain] = remaining[domain].max()
        after[rank] = by_domain.max()
    return after.clip(min=0.0)


def _readable(figures: Floats) -> Floats:
    """Clerks read this list, so its figures have six significant digits."""
    return np.array([float(f"{figure:.6g}") for figure in figures.tolist()])
