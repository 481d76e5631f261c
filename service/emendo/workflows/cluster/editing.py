"""Edit the records of one file, as they would be edited within the whole table."""

from dataclasses import dataclass

import numpy as np

from emendo.editing.batch.notices import NoticeCounts
from emendo.editing.batch.runner import Runner, detection_imputes, whole_file_steps
from emendo.editing.engine.model import Model
from emendo.methods.arrays import Ints
from emendo.records.spool import Entry, joined, taken
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.households import Transfers, gathered
from emendo.workflows.cluster.work import Work
from emendo_client.errors import InvalidRequest

RESULTS, AUDIT = "results", "audit"


@dataclass(frozen=True)
class Edited:
    """`left` names the tables in the workspace, by their kind and the file that they belong to."""

    left: dict[tuple[str, int], str]
    notices: NoticeCounts


def refuse_whole_file_steps(model: Model, imputing: bool) -> None:
    for index in whole_file_steps(model) if imputing or detection_imputes(model) else ():
        plan = model.steps[index].plan
        limited = model.info.spec.steps[index].imputation_options.max_donor_uses
        cause = "max_donor_uses" if limited else f'imputation = "{plan.imputation}"'
        raise InvalidRequest(
            f"{plan.path} has {cause}, which makes a record's result depend on all the others, so "
            "it cannot go with --cluster. Fit without it, or edit one file without --cluster."
        )


def edit(work: Work, partition: Partition, transfers: Transfers, starts: Ints) -> Edited:
    """`starts` has the first row of every file."""
    rows, table = gathered(work, partition, transfers)
    runner, imputing = Runner(work.model(), [table], rows=rows), work.imputing
    del table  # The runner has spooled it.
    made: dict[str, list[Entry]] = {}
    for batch in runner.impute(imputing.replace_flagged) if imputing else runner.detect():
        made.setdefault(RESULTS, []).append([batch.work.records.rows, *runner.columns(batch)])
        if imputing and imputing.audit:
            audit = runner.audit(batch)
            made.setdefault(AUDIT, []).append([np.asarray(audit["row"], np.int64) - 1, audit])
    left = {}
    for kind in list(made):
        whole = joined(made.pop(kind))
        owners = np.searchsorted(starts, whole[0], side="right") - 1
        # An empty table goes to the first file, so that the names of its columns are not lost.
        for owner in np.unique(owners).tolist() or [0]:
            left[kind, owner] = f"{kind}-{partition.number}-{owner}"
            work.space.put(left[kind, owner], *taken(whole, owners == owner))
    return Edited(left, runner.notices.counts)
