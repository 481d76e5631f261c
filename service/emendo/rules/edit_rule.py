"""One rule of a spec, with its options checked and its text given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emendo.records import options as read
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.binding import Reading, bind
from emendo.rules.tokens import Source
from emendo_client.v1.rules_pb2 import Rule

MAX_MESSAGE = 250


class Prorating(NamedTuple):
    """Parts that may be scaled to their total, by at most the share `limit`."""

    total: int
    parts: tuple[int, ...]
    limit: float


@dataclass(frozen=True)
class EditRule:
    name: str
    source: Source
    test: f.Test
    hard: bool
    tolerance: float
    prorating: Prorating | None


def read_rule(
    rule: Rule,
    path: str,
    variables: Sequence[Variable],
    grouped: bool,
    places: dict[str, int] | None = None,
) -> EditRule:
    tolerance = read.number(rule, path, "tolerance", 0.0, least=0)
    hard = read.choice(rule, path, "severity", ("hard", "soft")) == "hard"
    messages = {f"translations.{tag}": text for tag, text in sorted(rule.translations.items())}
    for field, text in {"message": rule.message, **messages}.items():
        if len(text) > MAX_MESSAGE:
            raise read.invalid(path, field, f"It may have at most {MAX_MESSAGE} characters.")
    source = Source(rule.check, f"{path}.check")
    reading = Reading(if_skipped=True, tolerance=tolerance)
    test = bind(source, variables, reading, grouped=grouped, places=places)
    if not f.positions(test) and not f.is_on_group(test):
        raise source.error(0, "This rule names no variable.")
    if tolerance and not any(isinstance(p, f.Comparison) and p.tolerance for p in f.walk(test)):
        read.refuse_ignored(rule, path, ["tolerance"], "on a rule that sets no limit on a number")
    if not hard:
        read.refuse_ignored(rule, path, ["prorate"], "on a soft rule")
    prorating = _prorating(rule, path, test) if rule.HasField("prorate") else None
    return EditRule(rule.name or rule.check, source, test, hard, tolerance, prorating)


def _prorating(rule: Rule, path: str, test: f.Test) -> Prorating:
    limit = read.number(rule, path, "prorate", 0.0, above=0)
    if isinstance(test, f.Comparison) and test.op == "==":
        for total, parts in ((test.left, test.right), (test.right, test.left)):
            if isinstance(total, f.Cell) and type(parts) is f.Sum and not parts.subtracted:
                cells = [part.position for part in parts.added if isinstance(part, f.Cell)]
                if len({*cells} - {total.position}) == len(parts.added):
                    return Prorating(total.position, tuple(cells), limit)
    raise read.invalid(path, "prorate", "It needs a rule of the form total == part + part + ...")
