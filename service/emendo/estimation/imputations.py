"""Whether several files are imputations of one sample, and what their pooling leaves out."""

from collections.abc import Iterator, Sequence

import numpy as np

from emendo.estimation.conditions import column_kinds
from emendo.estimation.plan import Plan, Planned
from emendo.estimation.sample import Sample, differing, errors_of, weights_spec
from emendo.estimation.stacked import check_repeated_records, refuse_numbered_imputations
from emendo.records.ids import column_names
from emendo.records.statuses import MADE, Status
from emendo.weighting.columns import listed
from emendo_client.columns import Suffix, named_columns
from emendo_client.errors import InvalidTable


def require_same_records(plan: Plan, samples: Sequence[Sample]) -> None:
    first = samples[0]
    names = _columns_used(plan, first)
    require_same_statuses([(s.role or "the first table", list(s.table.columns)) for s in samples])
    for sample in samples[1:]:
        with errors_of(sample.role):
            if len(sample.table) != len(first.table):
                sizes = f"{len(sample.table):,} records, and the first has {len(first.table):,}"
                raise InvalidTable(f"it has {sizes}. Imputations hold the same records.")
            for row in np.flatnonzero(sample.id_hashes != first.id_hashes)[:1]:
                problem = "the id is not that of the first file's row. Imputations hold the same"
                name = column_names(first.spec.id, "id")[0]
                raise sample.table.invalid(row, name, f"{problem} records, in the same order.")
            for name in names:
                own, other = (each.with_status([name], Status.REPORTED) for each in (sample, first))
                rows = np.flatnonzero(own & other)
                for row in rows[differing(sample.table[name][rows], first.table[name][rows])][:1]:
                    problem = "the reported value is not that of the first file, so they are no"
                    raise sample.table.invalid(row, name, f"{problem} imputations of one sample.")


def check_not_stacked(plan: Plan, sample: Sample) -> None:
    """Refuse a table that holds several imputations, or add a notice if it only seems to."""
    domains = set.intersection(*(set(_domain_columns(each)) for each in plan.estimates))
    with errors_of(sample.role):
        refuse_numbered_imputations(sample.table, domains)
        notices = list(check_repeated_records(sample, _columns_used(plan, sample)))
    sample.notices.update(dict.fromkeys(notices))


def require_same_statuses(files: Sequence[tuple[str, Sequence[str]]]) -> None:
    """Given each file's name and columns, refuse a raw file among the completed ones."""
    edited = {
        status: name
        for name, columns in files
        for status in map(Suffix.STATUS.of, columns)
        if status in columns
    }
    for name, columns in files:
        for status in sorted(edited.keys() - set(columns))[:1]:
            raise InvalidTable(
                f'There is a column "{status}" in {edited[status]}, but not in {name}. Several '
                "tables are pooled as imputations, so give only the completed files of one run."
            )


def imputation_notices(plan: Plan, samples: Sequence[Sample]) -> Iterator[str]:
    first, *others = samples
    names = _columns_used(plan, first)
    made = [name for name in names if (first.with_status([name], *MADE) & first.counted).any()]
    varying = {
        name: np.any([differing(first.table[name], each.table[name]) for each in others], axis=0)
        for name in (names if others else ())
    }
    if made and not any(cells.any() for cells in varying.values()):
        why = "the files have the same values" if others else "there is one completed file"
        yield (
            f"The standard errors leave out the variance due to imputation, since {why}. "
            f"Values were imputed or corrected in: {listed(made, len(made))}. "
            "To include it, impute with --imputations, and estimate from all the files."
        )
    if unlike := [name for name in varying if name not in made and varying[name].mean() > 0.5]:
        yield (
            "The files were pooled as imputations of one sample, but most of their values differ "
            f"in: {listed(unlike, len(unlike))}. To compare two periods, use --previous."
        )


def _columns_used(plan: Plan, sample: Sample) -> list[str]:
    """Return the columns that the estimates rest on, through conditions and weights too."""
    names = list[str]()
    for each in plan.estimates:
        names += [*each.variables, *_domain_columns(each)]
    names += named_columns(weights_spec(sample.spec))
    return [name for name in dict.fromkeys(names) if name in sample.table]


def _domain_columns(planned: Planned) -> list[str]:
    return [*planned.by, *(column_kinds(planned.where) if planned.where else ())]
