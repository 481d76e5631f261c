"""Write the HTML report."""

from dataclasses import replace
from os import fspath
from pathlib import Path
from typing import Any

from google.protobuf.json_format import Parse, ParseError

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.outputs import Outputs
from emendo.formats.plain_text import counted
from emendo.workflows.decisions import FileDecisions, sources_of
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.job import job_on
from emendo.workflows.outcomes import DONE, Outcome
from emendo.workflows.tables import name_of, reading_of
from emendo_client import Client, pinned
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.v1.evaluation_pb2 import EvaluateResponse


def report(
    client: Client,
    listener: Listener,
    model: str,
    table: Any,
    *,
    output: FilePath,
    replace_flagged: bool = False,
    final_weights: Any = None,
    evaluation: EvaluateResponse | FilePath | None = None,
    previous: Any = None,
    masking: bool = True,
    estimates: Any = None,
    decisions: Any = None,
) -> Outcome:
    """Write one HTML page on what `impute` does to a table. The page holds respondents' values.

    `final_weights` is the table from `calibrate`, `estimates` the table from `estimate`, and
    `evaluation` the result of `evaluate`. `decisions` are the clerks', as `impute` takes them.
    `masking` fits the model again with some answers hidden, to show how well it imputes them.
    """
    try:
        from emendo.report import page
        from emendo.workflows.report_estimates import read_estimates
        from emendo.workflows.tallying import tallied
    except ModuleNotFoundError as error:
        problem = f'The report needs {error.name}. Run: pip install "emendo[report]"'
        raise InvalidRequest(problem) from None
    inputs = map(
        path_of, (table, previous, final_weights, evaluation, estimates, *sources_of(decisions))
    )
    with Outputs(name := fspath(output), spared=inputs) as outputs:
        scores, info = _scores(evaluation), client.get_model(model)
        reading = replace(reading_of(final_weights, table), preset=None)  # emendo wrote the weights
        estimated = None
        if estimates is not None:
            as_written = replace(reading_of(estimates, table), preset=None)
            estimated = read_estimates(estimates, as_written, listener)
        decided = FileDecisions.of(decisions, info, listener, table)
        with job_on(table, Needs.of_model(info), listener, previous, decided) as job:
            tally, review, notices, accuracy = tallied(
                client, info, job, replace_flagged, final_weights, reading, listener, masking
            )
        job.show("Drawing", None)
        content = page.Report(
            Path(job.source.file.name).name,
            None if previous is None else Path(name_of(previous, "last period's table")).name,
            replace_flagged,
            tally,
            review,
            [*job.source.file.notices, *(decided.notices if decided else ()), *notices],
            scores,
            accuracy,
            estimated,
        )
        outputs[name].write_bytes(page.render(content).encode(errors="replace"))
        listener.progress(DONE, 1)
    summary = f"Reported on {counted(tally.records, 'record')} with {pinned(info)}."
    return Outcome(summary=f"{summary} The page holds respondents' values.", notices=notices)


def _scores(evaluation: EvaluateResponse | FilePath | None) -> EvaluateResponse:
    if evaluation is None:
        return EvaluateResponse()
    name = name_of(evaluation, "the evaluation")
    foreign = InvalidFile(f"{name}: it is not the JSON that `emendo evaluate -o` writes.")
    if not isinstance(evaluation, EvaluateResponse):
        try:
            text = Path(name).read_text("utf-8-sig")
            evaluation = Parse(text, EvaluateResponse(), ignore_unknown_fields=True)
        except (ParseError, UnicodeDecodeError):
            raise foreign from None
    variables = [scores for each in evaluation.evaluations for scores in each.variables]
    tables = [scores.categories.codes for scores in variables]
    if not tables or any(len(row.imputed_as) != len(rows) for rows in tables for row in rows):
        raise foreign
    if any(len(p.true_values) != len(p.edited_values) for v in variables for p in v.points):
        raise foreign
    if not any(v.imputation or v.categories.count or v.detection.errors for v in variables):
        raise InvalidFile(f"{name}: it scores no imputed value and no error.")
    return evaluation
