"""Hide some of a file's answers, as its own gaps fall, so that imputing them shows the accuracy."""

from collections.abc import Iterable

import numpy as np

from emendo.evaluation.population import emptied
from emendo.records.table import Table, concatenate
from emendo.report.tallies.batches import recut
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.households import answered
from emendo_client.columns import INPUT_SUFFIXES, Suffix, id_columns

MASKED_SHARE = 0.2
"""Of the records."""
_MOST_RECORDS, _FEWEST_RECORDS, _MOST_CELLS = 5000, 1000, 150_000
_ROWS_AT_ONCE = 5000


def masked_sample(
    tally: FileTally, sent: Iterable[Table], detected: Iterable[Table]
) -> tuple[Table, Table] | None:
    """Return records with answers hidden, and a table of those answers alone.

    A large file gives a random sample of its records, or of its households. Flagged values are
    never hidden, since they may not be true. Return None if there is nothing to hide.
    """
    patterns, counts = tally.gaps.commonest()
    if not len(patterns):
        return None
    random = np.random.default_rng(0)
    units = tally.households.of_record if tally.households else np.arange(tally.records)
    most = np.clip(_MOST_CELLS // len(tally.items), _FEWEST_RECORDS, _MOST_RECORDS)
    chosen = (random.random(units.max() + 1) * tally.records < most)[units]

    def sampled(chunks: Iterable[Table], wanted: set[str]) -> Table:
        batches = enumerate(recut(chunks, wanted, _ROWS_AT_ONCE))
        parts = (t.take(chosen[k * _ROWS_AT_ONCE :][: len(t)]).compact() for k, t in batches)
        return Table(concatenate(parts).columns)

    table = sampled(sent, set(tally.model.columns))
    flags = sampled(detected, {Suffix.FLAG.of(item.name) for item in tally.items})
    drawn = patterns[random.choice(len(patterns), len(table), p=counts / counts.sum())]
    drawn &= (random.random(len(table)) < MASKED_SHARE)[:, None]
    columns, truth = dict(table.columns), {}
    for item, hidden in zip(tally.items, drawn.T, strict=True):
        hidden = hidden & answered(table, item.variable)
        hidden &= np.asarray(flags[Suffix.FLAG.of(item.name)]) != 1
        if not hidden.any():
            continue
        truth[item.name] = emptied(table[item.name], ~hidden)
        if tally.households and item.name in tally.households.speaks_for:
            hidden = np.isin(units[chosen], units[chosen][hidden])  # Any member would give it away.
        for name in (item.name, *(suffix.of(item.name) for suffix in INPUT_SUFFIXES)):
            if name in columns:
                columns[name] = emptied(columns[name], hidden)
    ids = {name: table[name] for name in id_columns(tally.model.spec)}
    return (Table(columns), Table(ids | truth)) if truth else None
