"""Open a file for review: rank its records, and follow the clerks' decisions on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from emendo.app.context import require_known_options
from emendo.editing.engine.model import Model
from emendo.estimation.plan import Plan
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.records.table import Texts, concatenate
from emendo.review import progress
from emendo.review.decision_log import DecisionLog
from emendo.review.decisions import Decidable
from emendo.review.figures import Publication
from emendo.review.from_estimates import publication_of
from emendo.review.queue import MAX_LIMIT, as_table
from emendo.review.session import Session
from emendo.store import exchange
from emendo.workflows.estimating import needs_of
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.job import job_on
from emendo.workflows.other_columns import other_columns
from emendo.workflows.outcomes import DONE, InvalidOptions, naming_spec
from emendo.workflows.tables import TableOutputs, name_of
from emendo_client import Client, load_spec, pinned
from emendo_client.specs import SpecSource
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from emendo_client.v1.model_pb2 import ModelInfo

LIMIT = 10_000


class Review:
    """A file under review. Each method first takes in what anyone has added to the decisions."""

    def __init__(self, session: Session, name: str, notices: list[str]) -> None:
        self._session, self._name, self.notices = session, name, notices

    def __repr__(self) -> str:
        with self._session.lock:
            self._session.follow()
            counts, session = progress.counts(self._session), self._session
        unit = "household" if session.model.schema.grouped else "record"
        left = f"{counts['left']:,} more can still change the figures."
        settled = f"Further review is unlikely to change the figures. {counts['caution']}".strip()
        outlook = settled if counts["settled"] else left
        flagged = "replaced, as by" if session.replace_flagged else "kept, as without"
        return (
            f"{self._name} has {counted(counts['listed'], unit)} in doubt, and {counts['done']:,} "
            f"decided. {outlook}\nFlagged values count as {flagged} `impute --replace-flagged`."
        )

    def queue(self) -> pd.DataFrame:
        """Return the review list as it was before any decision, with the column `decided`."""
        session = self._session
        with session.lock:
            session.follow()
            columns = as_table(session.model.schema, session.queue).columns
            done = dict(zip(session.doubts.rows + 1, session.done[session.places], strict=True))
        frame = pd.DataFrame(
            {k: c.cells() if isinstance(c, Texts) else c for k, c in columns.items()}
        )
        return frame.assign(decided=[done[row] for row in frame["row"]])

    def figures(self) -> pd.DataFrame:
        """Return each figure before and after the decisions, and how far it may yet move."""
        session, figures = self._session, self._session.figures
        with session.lock:
            session.follow()
            columns = {
                "before": session.first_estimates(),
                "estimate": session.estimates(),
                "standard_error": figures.standard_errors(),
                "likely_move": session.likely_moves(),
                "tolerance": figures.tolerances(),
            }
            order = figures.occupied()
            names = pd.Index(map(figures.name, order.tolist()), name="figure")
        return pd.DataFrame({name: column[order] for name, column in columns.items()}, names)

    def checks(self) -> pd.DataFrame:
        """Return, for each check, the records that were decided and those that were confirmed."""
        with self._session.lock:
            self._session.follow()
            rows = progress.checks(self._session)
        names = ["variable", "reason", "records", "confirmed", "mostly_confirmed"]
        return pd.DataFrame(rows, columns=names)


def review(
    client: Client,
    listener: Listener,
    model: str,
    table: Any,
    *,
    decisions: FilePath,
    rank_by: SpecSource[EstimatesSpec] | None = None,
    domains: Sequence[str] = (),
    keep_flagged: bool = False,
    limit: int = LIMIT,
    previous: Any = None,
) -> Review:
    """Rank a table's records for review. `emendo.serve_review` gives clerks a page for the result.

    `decisions` is the CSV file that they are appended to. The figures are those of the spec of
    estimates `rank_by`, or else each variable's total or shares within the `domains`. Flagged
    values count as replaced, unless `keep_flagged`.
    """
    domains = [domains] if isinstance(domains, str) else domains
    if path_of(decisions) in (None, "-"):
        raise InvalidOptions("--decisions must name a file.")
    if not 1 <= limit <= MAX_LIMIT:
        raise InvalidOptions(f"The limit must be from 1 to {MAX_LIMIT:,}.")
    if rank_by is not None and domains:
        raise InvalidOptions("--domain has no effect with --rank-by, which has its own domains.")
    TableOutputs(decisions, spared=(table, previous, rank_by))
    info = client.get_model(model)
    log = DecisionLog(name_of(decisions), Decidable.of_model(info))
    loaded = _loaded(client, info)
    publication = Publication.usual(loaded.schema, domains)
    needs, spec, notices = Needs.of_model(info), None, list[str]()
    if rank_by is not None:
        with naming_spec(rank_by):
            Plan.read(spec := load_spec(rank_by, EstimatesSpec))
        own = needs_of(spec, spec)
        needs = replace(needs | own, holds={**own.holds, **needs.holds})
    with job_on(table, needs, listener, previous) as job, job.placing_errors():
        whole = concatenate(job.tables())
        if spec is not None:
            listener.progress("Estimating", None)
            with naming_spec(rank_by):
                publication, notices = publication_of(spec, loaded, whole)
        session = Session(
            *(loaded, whole, publication, log, not keep_flagged, limit),
            show=lambda done: listener.progress("Ranking", done),
        )
        session.other_columns = other_columns(job, session.doubts.rows, info)
    log.append([])  # Say now if nothing can be saved.
    listener.notify(log.notices, log.name)
    listener.progress(DONE, 1)
    return Review(session, name_of(table), [*session.notices, *notices])


def _loaded(client: Client, info: ModelInfo) -> Model:
    """Bring the model into this process, where each decision is edited."""
    require_known_options(info)
    return Model.load(info, exchange.parse([client.export(pinned(info))]).arrays)
