"""Run the forward searches that a step asks for."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.design_matrix import Form, Layout, Term
from emendo.methods.equations import Equation
from emendo.methods.forward_search import starts, stopping
from emendo.methods.forward_search.scoring import Finished
from emendo.methods.forward_search.steps import Search, Step
from emendo.methods.irls import mean_square
from emendo.methods.least_squares import residuals, solve
from emendo.methods.ties import untied_scale
from emendo.methods.trimmed import Sampler
from emendo.records.options import invalid
from emendo.steps.detectors.regressors import Regressors
from emendo.steps.detectors.search_options import SearchOptions
from emendo_client.errors import CannotFit

_MOST_FOR_EVERY_STEP = 20_000


def search_chains(regressors: Regressors, options: SearchOptions) -> list[list[Finished]]:
    """Search the targets together or one by one, with last period's values and then without."""
    targets = list(range(len(regressors.context.targets)))
    if options.checked_column is not None:
        regressors.context.column(options.checked_column)  # refuses a column that is not there
    if options.multivariate:
        if chain := _chain(regressors, targets, options):
            return [chain]
        if regressors.context.by:
            return []
        regressors.notify(targets, "too few records have them all, so each is searched alone.")
    return [chain for j in targets if (chain := _chain(regressors, [j], options))]


def clean_equations(regressors: Regressors, search: Finished) -> list[Equation]:
    """Fit each target to the records that are not flagged, with their design weights."""
    layout, equations = search.layout, []
    clean = ~search.outcome.flagged
    weights = np.zeros(len(clean))
    weights[clean] = regressors.design_weights(layout.rows[clean])
    for a, j in enumerate(search.targets):
        response = regressors.response(j, Form(search.transforms[a], ()))[layout.rows, None]
        coefficients = search.outcome.fit.coefficients[:, [a]]
        errors = residuals(layout.matrix, response, coefficients)
        coefficients = coefficients + solve(layout.matrix, errors, weights)[0]
        errors = residuals(layout.matrix, response, coefficients)[:, 0]
        variance = mean_square(errors, weights, layout.design.width)
        equations.append(search.equation(a, coefficients[:, 0], variance))
    return equations


def _chain(regressors: Regressors, targets: list[int], options: SearchOptions) -> list[Finished]:
    chain = []
    term_sets = regressors.term_sets(targets)
    for terms in term_sets:
        forms = _forms(regressors, targets, terms)
        layout = regressors.lay_out(targets, forms, is_last=terms is term_sets[-1])
        # Hadi's factor needs more than 3p + 1 records, and half of them must leave residuals.
        if layout is None or len(layout.rows) < _fewest_records(layout, len(targets)):
            continue
        responses = [regressors.response(*pair) for pair in zip(targets, forms, strict=True)]
        search = Search(
            layout.matrix,
            np.column_stack(responses)[layout.rows],
            options.atkinson,
            options.robust,
            options.every_step,
            small_sample_factor=options.small_sample_factor,
        )
        transforms = [form.transform for form in forms]
        outcome = _Run(regressors, targets, layout, options).outcome(search, transforms)
        regressors.notify_left_out(targets, layout)
        if outcome.fit.exact:
            regressors.notify_exact(targets)
        chain.append(Finished(targets, transforms, layout, outcome))
    return chain


def _fewest_records(layout: Layout, targets: int) -> int:
    width = layout.design.width
    return width + 2 if targets == 1 else max(3 * targets + 2, 2 * (width + targets))


def _forms(regressors: Regressors, targets: list[int], terms: tuple[Term, ...]) -> list[Form]:
    """Give each target its own transform, and the covariates the one that most targets choose."""
    count = len(regressors.context.covariates)
    own = [
        regressors.choose(j, (*terms[:count], *(t for t in terms if t.source == count + j)), False)
        for j in targets
    ]
    shared = Counter(chosen.form.terms[:count] for chosen in own).most_common(1)[0][0]
    past = tuple(term for chosen in own for term in chosen.form.terms[count:])
    return [Form(chosen.form.transform, shared + past) for chosen in own]


@dataclass(frozen=True)
class _Run:
    """One search of some targets, from the start that the options name to their stopping rule."""

    regressors: Regressors
    targets: list[int]
    layout: Layout
    options: SearchOptions

    def outcome(self, search: Search, transforms: list[int]) -> stopping.Outcome:
        options, layout = self.options, self.layout
        if options.every_step and search.records > _MOST_FOR_EVERY_STEP:
            problem = f"It takes at most {_MOST_FOR_EVERY_STEP:,} records. Remove it."
            raise invalid(f"{self.regressors.context.path}.forward_search", "every_step", problem)
        if options.rule == "single":
            return stopping.single(search, options.alpha, options.bonferroni)
        sampler = self.regressors.sampler.take(layout.rows)
        first = self._checked(search) or self._first_step(search, sampler)
        columns = zip(search.responses.T, first.fit.coefficients.T, transforms, strict=True)
        scales = np.array([untied_scale(layout.matrix, *column, sampler) for column in columns])
        if scales.any():
            search = replace(search, min_scales=scales)
            first = search.fit(first.inside, first.fit.coefficients)
        if options.rule == "jump":
            return stopping.jump(search, first, options.alpha, options.start_share is None)
        if options.rule == "binomial":
            return stopping.binomial(search, first, options.alpha, options.outlying_share)
        return stopping.hadi_simonoff(search, first, options.alpha, options.start_share is None)

    def _first_step(self, search: Search, sampler: Sampler) -> Step:
        start = self.options.start
        share = self.options.start_share or (stopping.PAPER_SHARE if start == "m_estimate" else 0)
        size = max(search.half, math.floor(share * search.records))
        if start in ("m_estimate", "minimal"):
            return starts.m_estimated(search, search.fewest if start == "minimal" else size)
        if start == "single_linkage":
            return starts.single_linkage(search, self.layout, sampler, size)
        if start == "random":
            return starts.random(search, sampler, self.options.random_starts)
        return starts.trimmed(search, self.layout, sampler, size)

    def _checked(self, search: Search) -> Step | None:
        """Start from the checked records. A class that has too few of them starts as by default."""
        if self.options.start != "checked":
            return None
        context, block, rows = self.regressors.context, self.regressors.block, self.layout.rows
        if self.options.checked_column is None:
            checked = np.all(block.trusted[rows][:, self.targets], axis=1)
        else:
            checked = context.column(self.options.checked_column)[block.rows[rows]] > 0
        if checked.sum() >= search.fewest:
            return search.fit(checked)
        problem = f"{checked.sum()} records are checked, and the search needs {search.fewest}"
        if not context.by:
            place = f"{context.path}, {', '.join(context.names[j] for j in self.targets)}"
            raise CannotFit(f"{place}: {problem}. Check more, or use another start.")
        self.regressors.notify(self.targets, f"{problem}, so it starts from a trimmed fit.")
        return None
