"""A spec of estimates, checked before any record is read."""

from dataclasses import dataclass
from enum import StrEnum, auto

from emendo.records.options import choice, invalid, number, refuse_ignored
from emendo.rules.syntax import parse
from emendo.rules.tokens import Source
from emendo_client.estimate_columns import EstimateColumn
from emendo_client.v1.estimates_pb2 import EstimateOptions, EstimatesSpec

MAX_ESTIMATES = 10_000
MAX_QUANTILES = 999


class Statistic(StrEnum):
    TOTAL = auto()
    MEAN = auto()
    RATIO = auto()
    SHARE = auto()
    QUANTILE = auto()


@dataclass(frozen=True)
class Planned:
    """One entry of the spec's `estimates`, with its defaults filled in."""

    path: str
    name: str
    statistic: Statistic
    quantiles: tuple[float, ...]
    options: EstimateOptions

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(self.options.by)

    @property
    def where(self) -> Source | None:
        return Source(self.options.where, f"{self.path}.where") if self.options.where else None

    @property
    def variables(self) -> list[str]:
        return [name for name in (self.options.variable, self.options.denominator) if name]


@dataclass(frozen=True)
class Plan:
    estimates: tuple[Planned, ...]
    confidence: float
    min_records: float
    max_share: float
    max_cv: float
    max_change: float

    @classmethod
    def read(cls, spec: EstimatesSpec) -> "Plan":
        if not 1 <= len(spec.estimates) <= MAX_ESTIMATES:
            problem = f"The spec needs from 1 to {MAX_ESTIMATES:,}, each under [[estimates]]."
            raise invalid("", "estimates", problem)
        planned = tuple(_planned(each, f"estimates[{k}]") for k, each in enumerate(spec.estimates))
        first: dict[str, str] = {}
        for each in planned:
            if (other := first.setdefault(each.name, each.path)) != each.path:
                problem = f'"{each.name}" is also the name of {other}. Give each its own.'
                raise invalid(each.path, "name", problem)
        for code in set(spec.missing_codes) & set(spec.not_applicable_codes):
            raise invalid("", "not_applicable_codes", f'"{code}" is also in missing_codes.')
        return cls(
            planned,
            number(spec, "", "confidence", 0.95, least=0.5, below=1),
            number(spec.marks, "marks", "min_records", 10),
            number(spec.marks, "marks", "max_share", 0.5, above=0, most=1),
            number(spec.marks, "marks", "max_cv", 0.3, above=0),
            number(spec.marks, "marks", "max_change", 0.2, above=0),
        )

    @property
    def by(self) -> list[str]:
        """Every column that forms the domains of some estimate."""
        return list(dict.fromkeys(name for each in self.estimates for name in each.by))


def _planned(options: EstimateOptions, path: str) -> Planned:
    if not options.HasField("statistic"):
        raise invalid(path, "statistic", f"It is needed: one of {', '.join(Statistic)}.")
    if options.statistic == "median":
        raise invalid(path, "statistic", 'Write "quantile", whose default is the median.')
    statistic = Statistic(choice(options, path, "statistic", list(Statistic)))
    only = {"denominator": "ratio", "separator": "share", "quantiles": "quantile"}
    unused = [field for field, user in only.items() if user != statistic]
    refuse_ignored(options, path, unused, f"on a {statistic}")
    if not options.variable and statistic != Statistic.TOTAL:
        raise invalid(path, "variable", f"A {statistic} needs it.")
    if not options.denominator and statistic == Statistic.RATIO:
        raise invalid(path, "denominator", "A ratio needs it.")
    if options.HasField("separator") and not options.separator:
        raise invalid(path, "separator", "It cannot be empty.")
    if "" in options.by or len(set(options.by)) < len(options.by):
        raise invalid(path, "by", "It must name columns, each of them once.")
    for name in set(options.by) & set(EstimateColumn):
        raise invalid(path, "by", f'emendo writes a column named "{name}". Rename this one.')
    if options.where:
        parse(Source(options.where, f"{path}.where"))
    quantiles = tuple(options.quantiles) or (0.5,) * (statistic == Statistic.QUANTILE)
    if not all(0 < q < 1 for q in quantiles) or len({*quantiles}) < len(quantiles):
        raise invalid(path, "quantiles", "They must differ, and lie between 0 and 1, such as 0.25.")
    if len(quantiles) > MAX_QUANTILES:
        raise invalid(path, "quantiles", f"There may be at most {MAX_QUANTILES}.")
    return Planned(path, options.name or _default_name(options), statistic, quantiles, options)


def _default_name(options: EstimateOptions) -> str:
    parts = {
        "of": options.variable,
        "to": options.denominator,
        "by": " and ".join(options.by),
        "where": options.where,
    }
    start = options.statistic if options.variable else "population"
    return " ".join([start, *(f"{word} {part}" for word, part in parts.items() if part)])
