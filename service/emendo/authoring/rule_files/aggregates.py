"""The aggregates of R: over all records they become estimates, and by a group, household rules."""

import re
from collections import Counter
from typing import NamedTuple

from emendo.authoring.drafting.writing import expression, quoted
from emendo.authoring.rule_files import r_calls as r
from emendo.authoring.rule_files import spelling as s
from emendo.authoring.rule_files.r_numbers import (
    Numbers,
    Translator,
    is_condition,
    is_variable,
    unknown_alike,
)
from emendo.authoring.rule_files.sources import Tree, Untranslatable
from emendo.authoring.rule_files.spelling import Level, Phrase

_DATA = Tree("name", text=".")


class Estimate(NamedTuple):
    statistic: str
    variable: str = ""
    where: str = ""
    quantile: float | None = None
    omit_missing: bool = False

    def name(self) -> str:
        """Return a name for it, which may not be its own yet."""
        statistic = "median" if self.quantile == 0.5 else self.statistic
        return re.sub(r"\W", "_", f"{statistic}_{self.variable}" if self.variable else "records")

    def lines(self, name: str) -> list[str]:
        lines = ["[[estimates]]", f"name = {quoted(name)}", f'statistic = "{self.statistic}"']
        lines += [f"variable = {quoted(self.variable)}"] if self.variable else []
        lines += [f"where = {expression(self.where)}"] if self.where else []
        lines += [f"quantiles = [{self.quantile}]"] if self.quantile is not None else []
        return lines + (["omit_missing = true"] if self.omit_missing else [])


class Estimates:
    """Gives each estimate that rules use a name of its own."""

    def __init__(self) -> None:
        self.names: dict[Estimate, str] = {}
        self._counts: Counter[str] = Counter()

    def named(self, estimate: Estimate) -> Phrase:
        if estimate not in self.names:
            self._counts[name := estimate.name()] += 1
            self.names[estimate] = name + f"__{self._counts[name]}" * (self._counts[name] > 1)
        return Phrase(self.names[estimate])


def over_records(call: Tree, rule: Translator) -> list[Estimate]:
    """Return the estimate that an aggregate is, or the two whose ratio it is."""
    quantile = 0.5 if call.text == "median" else None
    if call.text == "quantile":
        subject, share, dropping = r.arguments(call, "x probs", "na.rm")
        parts, drops, quantile = [subject], r.flag(dropping), r.constant(share)
        if quantile is None or not 0 < quantile < 1:
            raise r.unsupported(call)
    else:
        parts, drops = r.listed(call)
    if len(parts) > 1:
        advice = "For one record, write pmin, pmax or +."
        raise Untranslatable(f"In R, {call.text}() runs over all the records at once. {advice}")
    subject, where = parts[0], ""
    if call.text in ("nrow", "length") and (subject == _DATA or is_variable(subject)):
        return [Estimate("total")]
    if call.text in ("sum", "mean") and is_condition(subject):
        count = Estimate("total", where=rule.selection(subject).text, omit_missing=drops)
        decided = s.either(*(rule.selection(x) for x in (subject, Tree("!", (subject,)))))
        everyone = Estimate("total", where=decided.text if drops else "", omit_missing=drops)
        return [count] if call.text == "sum" else [count, everyone]
    if subject.op == "[" and len(subject.parts) == 2 and is_condition(subject.parts[1]):
        subject, where = subject.parts[0], rule.selection(subject.parts[1]).text
    if subject.calls("duplicated"):
        raise r.unsupported(subject)
    if call.text in ("min", "max", "nrow", "length") or not is_variable(subject):
        problem = "An estimate is the total, mean or quantile of one column, or a count."
        raise Untranslatable(problem)
    Numbers(rule).of(subject)
    statistic = {"sum": "total", "mean": "mean"}.get(call.text, "quantile")
    return [Estimate(statistic, rule.name(subject), where, quantile, drops)]


def join_group(by: Tree, rule: Translator) -> None:
    by = by.parts[0] if by.calls("list") and len(by.parts) == 1 else by
    if not is_variable(by):
        raise Untranslatable("It groups by several columns, and a spec's group is one column.")
    rule.uses.require_group(rule.name(by))


def over_group(call: Tree, rule: Translator, numbers: Numbers) -> Phrase:
    """Translate sum_by and its like."""
    if call.text == "do_by":
        subject, by, named, dropping = r.arguments(call, "x by fun", "na.rm")
        function = named.text
    else:
        subject, by, dropping = r.arguments(call, "x by", "na.rm")
        function = call.text.removesuffix("_by")
    if function not in ("sum", "mean", "min", "max", "length"):
        raise r.unsupported(call)
    join_group(by, rule)
    numbers.unknown.is_intricate = True
    if function == "length":
        return Phrase("sum(1)")
    body, lacking = Numbers(rule).of(subject).at(Level.OR), rule.is_missing(subject)
    where = f" where {s.negated(lacking).text}" if r.flag(dropping) else ""
    if not where:  # R has NA, where a rule leaves out the members to whom it does not apply.
        numbers.unknown.skipped.extend([s.called("any", lacking)] * ("applicable" in lacking.text))
    if function == "mean":
        return s.arithmetic(Phrase(f"sum({body}{where})"), "/", Phrase(f"sum(1{where})"))
    found = Phrase(f"{function}({body}{where})")
    return found if function == "sum" else unknown_alike(found)
