"""The options of the forward search, checked against each other."""

from dataclasses import dataclass

from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.steps.interface import FitContext

_RULES = ("hadi_simonoff", "jump", "binomial", "single")
_OTHER_STARTS = ("m_estimate", "minimal", "checked", "single_linkage", "random")
_OF_ONE_RULE = {
    "outlying_share": "binomial",
    "bonferroni": "single",
    "small_sample_factor": "hadi_simonoff",
}
_OF_ONE_START = {"checked_column": "checked", "random_starts": "random"}
_OF_A_SEARCH = ("start", "start_share", "residuals", "refit", "every_step")


@dataclass(frozen=True)
class SearchOptions:
    alpha: float
    multivariate: bool
    rule: str
    start: str
    start_share: float | None
    checked_column: str | None
    random_starts: int
    atkinson: bool
    robust: bool
    outlying_share: float
    bonferroni: bool
    reject_record: bool
    every_step: bool
    small_sample_factor: bool

    @classmethod
    def read(cls, context: FitContext) -> "SearchOptions":
        given, path = context.step.forward_search, f"{context.path}.forward_search"
        if given.multivariate and len(context.targets) < 2:
            raise invalid(path, "multivariate", "It needs two targets or more.")
        rule = choice(given, path, "rule", _RULES)
        trimmed = "mcd" if given.multivariate else "lts"
        start = choice(given, path, "start", (trimmed, *_OTHER_STARTS))
        for field, owner in _OF_ONE_RULE.items():
            if rule != owner:
                refuse_ignored(given, path, [field], f"unless the rule is {owner}")
        for field, owner in _OF_ONE_START.items():
            if start != owner:
                refuse_ignored(given, path, [field], f"unless the start is {owner}")
        if rule == "single":
            refuse_ignored(given, path, _OF_A_SEARCH, "on a single fit of all records")
        if rule == "jump":
            refuse_ignored(given, path, ["alpha"], "on the jump rule, which tests nothing")
        if start in ("minimal", "checked", "random"):
            refuse_ignored(given, path, ["start_share"], f"on the start {start}")
        if given.multivariate:
            refuse_ignored(given, path, ["residuals"], "on Mahalanobis distances")
        else:
            refuse_ignored(given, path, ["small_sample_factor"], "unless multivariate is true")
        share = number(given, path, "start_share", 0.0, least=0.5, most=0.95)
        return cls(
            number(given, path, "alpha", 0.01, least=1e-12, below=0.5),
            given.multivariate,
            rule,
            start,
            share or None,
            given.checked_column if is_set(given, "checked_column") else None,
            int(number(given, path, "random_starts", 20, least=1, most=1000)),
            choice(given, path, "residuals", ("studentised", "atkinson")) == "atkinson",
            choice(given, path, "refit", ("least_squares", "robust")) == "robust",
            number(given, path, "outlying_share", 1.0, least=0.5, most=1),
            given.bonferroni,
            given.reject_record,
            given.every_step,
            given.small_sample_factor or not is_set(given, "small_sample_factor"),
        )
