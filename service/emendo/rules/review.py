"""Review a set of rules at fit: refuse contradictions, and note redundant rules."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules import solver
from emendo.rules.arithmetic import Arithmetic
from emendo.rules.atoms import load
from emendo.rules.clauses import Clause, ClauseWriter
from emendo.rules.edit_rule import EditRule
from emendo.rules.polynomials import TooIntricate
from emendo.rules.problem import INFEASIBLE, UNSURE, lay_out
from emendo.rules.search import EFFORT, solve
from emendo.rules.syntax import literal_codes
from emendo_client.errors import InvalidRule

_MOST_EFFORT = 50 * EFFORT  # after this, the remaining rules are not tested for redundancy
_MOST_NAMED = 10


def review(
    rules: Sequence[EditRule], variables: Sequence[Variable], solver_steps: int
) -> list[str]:
    if not rules:
        return []
    logic = _Logic(rules, variables)
    hard = [k for k in logic.clauses if k < len(rules) and rules[k].hard]
    notices = []
    try:
        conflict = logic.contradiction(hard, solver.Budget(solver_steps))
    except solver.GaveUp:
        conflict = []
        notices.append("The solver could not tell whether any record can pass all the hard rules.")
    if conflict:
        raise _refusal([rules[k] for k in conflict], variables)
    for k, rule in enumerate(rules):
        if rule.hard and not f.is_on_group(rule.test):
            notices += _limits_of_repair(rule, logic.clauses.get(k))
        notices += _lookalike_codes(rule, variables)
    return notices + list(_useless_rules(rules, hard, logic))[::-1]


class _Logic:
    """Decides which statements can hold together. Statement k is a rule, and R + k its negation."""

    def __init__(self, rules: Sequence[EditRule], variables: Sequence[Variable]) -> None:
        writer = ClauseWriter(variables)
        self.clauses: dict[int, list[Clause]] = {}
        self.effort = 0
        tests = [rule.test for rule in rules]
        for k, test in enumerate([*tests, *map(f.negation, tests)]):
            with suppress(TooIntricate):
                self.clauses[k] = writer.clauses(test)
        numbered = [(k, clause) for k, clauses in self.clauses.items() for clause in clauses]
        self._p = p = lay_out(numbered, variables, writer.choices)
        self._components = np.repeat(np.arange(len(p.components) - 1), np.diff(p.components[:, 1]))
        self._statements = 2 * len(rules)
        blank = np.full((1, len(variables)), np.nan)
        for component in np.unique(self._components):
            load(p, blank, np.full(blank.shape, State.NOT_ASKED, np.uint8), 0, component)

    def contradiction(self, statements: list[int], budget: solver.Budget) -> list[int]:
        """Return statements that cannot all hold, none of them needlessly. Else return none."""
        for component in np.unique(self._components):
            outcome = self._solve(statements, component)
            if outcome == INFEASIBLE:
                return self._needed([], statements, component)
            if outcome == UNSURE and not solver.nearest_solution(self._p, budget):
                held = self._p.clauses["rule"][self._components == component]
                return sorted(set(statements) & set(held.tolist()))
        return []

    def excluding(self, statement: int, others: list[int]) -> list[int] | None:
        """Return those of the others that rule a statement out, or None if it may hold."""
        for component in np.unique(self._components[self._p.clauses["rule"] == statement]):
            if self._solve([statement, *others], component) == INFEASIBLE:
                return self._needed([statement], others, component)
        return None

    def _needed(self, given: list[int], others: list[int], component: int) -> list[int]:
        """Narrow a conflict down by halves (Junker, 2004)."""
        if not others or self._solve(given, component) == INFEASIBLE:
            return []
        if len(others) == 1:
            return others
        first, second = others[: len(others) // 2], others[len(others) // 2 :]
        later = self._needed(given + first, second, component)
        return self._needed(given + later, first, component) + later

    def _solve(self, statements: list[int], component: int) -> int:
        p, focus = self._p, self._p.focus[0]
        ignored = np.ones(self._statements, np.bool_)
        ignored[statements] = False
        p.clauses["ignored"] = ignored[p.clauses["rule"]]
        focus["cells"], focus["clauses"] = p.components[component]
        focus["cells_end"], focus["clauses_end"] = p.components[component + 1]
        focus["effort"] = 0
        outcome = solve(p, -1)
        self.effort += focus["effort"] + len(p.clauses)
        return outcome


def _useless_rules(rules: Sequence[EditRule], hard: list[int], logic: _Logic) -> Iterator[str]:
    """Go from the last rule to the first, so that of two that say the same the later is named."""
    for k, rule in reversed(list(enumerate(rules))):
        if logic.effort > _MOST_EFFORT:
            yield f"The first {k + 1} rules were not tested for redundancy, to save time."
            return
        others = [j for j in hard if j != k]
        if (reasons := logic.excluding(len(rules) + k, others)) is not None:
            hard = others
            named = _names([rules[j] for j in reasons]) or "the variables' types, bounds and levels"
            yield f"Rule {_names([rule])} is redundant: it follows from {named}."
        elif not rule.hard and (reasons := logic.excluding(k, others)) is not None:
            passing = f" that passes {_names([rules[j] for j in reasons])}" if reasons else ""
            yield f"Rule {_names([rule])} warns about every record{passing}."


def _limits_of_repair(rule: EditRule, clauses: list[Clause] | None) -> Iterator[str]:
    start = f"Rule {_names([rule])}"
    atoms = [atom for clause in clauses or () for atom in clause]
    terms = [term for atom in atoms for term in atom.terms]
    used = [part.function for part in f.walk(rule.test) if isinstance(part, f.Applied)]
    if clauses is None and used:
        name = "^" if used[0] == Arithmetic.POWER else used[0].name.lower()
        yield f"{start} is checked and blames a field, but {name} cannot be used to repair."
    elif clauses is None:
        yield f"{start} is checked and blames a field, but is too intricate to be used to repair."
    elif any(len(set(term)) < len(term) for term in terms):
        yield f"{start} is not linear. It cannot be used to repair a value that multiplies itself."
    elif any(len(term) > 1 for term in terms):
        yield (
            f"{start} is not linear. It can repair one factor of a product when the others are "
            "known, and cannot be used to repair several at once."
        )
    if _asks_for_a_gap(rule.test):
        yield (
            f"{start} can be met by leaving an answer out, but a repair never removes one. If "
            "the question should be skipped, give it applicable_if."
        )


def _asks_for_a_gap(test: f.Test) -> bool:
    """A test of presence on a variable that is compared too, as in `coalesce`, is only a guard."""
    parts = list(f.walk(test))
    compared = {j for x in parts if isinstance(x, f.Comparison | f.Among) for j in f.positions(x)}
    return any(
        x.name == "present" and x.negated and x.cell.position not in compared
        for x in parts
        if isinstance(x, f.Presence)
    )


def _lookalike_codes(rule: EditRule, variables: Sequence[Variable]) -> Iterator[str]:
    involved = {variables[j].name: variables[j] for j in f.positions(rule.test)}
    for name, codes in literal_codes(rule.source.text, involved, rule.source.path).items():
        named = {_plain(code): code for code in codes}
        for level in () if involved[name].closed else involved[name].levels:
            if _plain(level) in named and level not in codes:
                yield (
                    f'Rule {_names([rule])} compares {name} with "{named[_plain(level)]}". '
                    f'{name} also has the code "{level}", which is a different one.'
                )


def _plain(code: str) -> str:
    return code.strip().casefold().removesuffix(".0").lstrip("0")


def _refusal(conflict: list[EditRule], variables: Sequence[Variable]) -> InvalidRule:
    limited = [
        variable.name
        for position, variable in enumerate(variables)
        if any(position in f.positions(rule.test) for rule in conflict) and _is_limited(variable)
    ]
    within = f", given the type, bounds or levels of {', '.join(limited)}" if limited else ""
    problem = (
        f"The rules {_names(conflict)} contradict each other{within}: no record can pass them all."
        if len(conflict) > 1
        else f"No record can pass the rule {_names(conflict)}{within}."
    )
    path = conflict[-1].source.path
    return InvalidRule(f"{path}: {problem} Change one, or make it soft.", path)


def _is_limited(variable: Variable) -> bool:
    bounded = np.isfinite([variable.minimum, variable.maximum]).any()
    return bool(bounded) or variable.closed or variable.type.whole_only


def _names(rules: Sequence[EditRule]) -> str:
    names = [f'"{rule.name}"' for rule in rules[:_MOST_NAMED]]
    names += [f"{len(rules) - _MOST_NAMED} more"] if len(rules) > _MOST_NAMED else []
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
