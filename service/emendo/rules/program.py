"""Lay out tests as instructions for the stack machine in `evaluation`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.methods.compiled import Stage, in_blocks, over_blocks
from emendo.rules import effort
from emendo.rules import formulas as f
from emendo.rules.evaluation import Op, run

_NO_GROUPS = np.zeros(0, np.int64)
_STEPS_IN_A_CALL = 400  # with the work in Python around it
_COMPARISONS = {">=": Op.AT_LEAST, ">": Op.ABOVE, "==": Op.EQUAL, "!=": Op.UNEQUAL}
_FOLDS = {"sum": Op.ADD, "min": Op.MIN, "max": Op.MAX, "all": Op.MIN, "any": Op.MAX}
_EMPTY = {"sum": 0.0, "min": math.inf, "max": -math.inf, "all": 1.0, "any": 0.0}


@dataclass(frozen=True)
class Program:
    code: Ints  # an instruction a row: its Op and three operands
    numbers: Floats  # constants and tables, which instructions point into
    tests: int
    memos: int

    @classmethod
    def of(cls, tests: Sequence[f.Test]) -> "Program":
        writer = _Writer()
        for column, test in enumerate(tests):
            writer.write(test)
            writer.emit(Op.RESULT, column)
        code = np.array(writer.code, np.int64).reshape(-1, 4)
        return cls(code, np.array(writer.numbers, np.float64), len(tests), writer.memos)

    def run(self, values: Floats, states: Marks, groups: Ints | None = None) -> Marks:
        """Return each record's `Outcome` of each test."""
        values = np.ascontiguousarray(values, np.float64)
        states = np.ascontiguousarray(states, np.uint8)
        outcomes = np.empty((len(values), self.tests), np.uint8)
        if self.tests:
            self.bind(values, states, groups, outcomes)()
        return outcomes

    def bind(self, values: Floats, states: Marks, groups: Ints | None, outcomes: Marks) -> Stage:
        """Return a function that does `run` on these arrays, which must be C-ordered."""
        offsets = _NO_GROUPS if groups is None else np.ascontiguousarray(groups, np.int64)
        work = partial(run, self.code, self.numbers, values, states, offsets, self.memos, outcomes)
        if groups is None:
            return over_blocks(partial(work, effort.NO_LIMIT), len(values))

        def counted() -> None:
            """Count the work, since for a rule with roles it grows as a power of the members."""
            steps = in_blocks(partial(work, effort.steps_left()), len(offsets) - 1)
            effort.spend(_STEPS_IN_A_CALL + sum(steps))

        return counted


class _Writer:
    def __init__(self) -> None:
        self.code: list[tuple[int, int, int, int]] = []
        self.numbers: list[float] = []
        self.memos = 0

    def emit(self, op: Op, a: int = 0, b: int = 0, c: int = 0) -> None:
        self.code.append((op, a, b, c))

    def write(self, formula: f.Formula) -> None:
        match formula:
            case f.Constant(value):
                self.emit(Op.CONSTANT, self._store([value]))
            case f.Cell(position, member):
                self.emit(Op.CELL, position, member)
            case f.Lookup(cell, table, by_detail):
                self._store((*reversed(by_detail.table), by_detail.mask) if by_detail else [-1])
                self.emit(Op.LOOKUP, cell.position, cell.member, self._store(table))
            case f.Sum(added, subtracted):
                self._fold(Op.ADD, added, 0.0)
                self._apply(Op.SUBTRACT, subtracted)
            case f.Years(start, end):
                self._fold(Op.YEARS, (start, end), 0.0)
            case f.Product(factors, divisors):
                self._fold(Op.MULTIPLY, factors, 1.0)
                if divisors:
                    self._fold(Op.MULTIPLY, divisors, 1.0)
                    self.emit(Op.DIVIDE)
            case f.Function("abs", (argument,)):
                self._apply(Op.ABS, [argument])
            case f.Function(name, arguments):
                self._fold(_FOLDS[name], arguments, 0.0)
            case f.Applied(function, first, second):
                self.write(first)
                self.write(second)
                self.emit(Op.CALCULATE, function)
            case f.Choice(condition, first, second):
                for branch in (second, first):
                    self.write(branch)
                    self._needs(branch)
                self.write(condition)
                self.emit(Op.CHOOSE)
            case f.Loop():
                self._loop(formula)
            case _:
                self._test(formula)

    def _test(self, test: f.Formula) -> None:
        match test:
            case f.Junction("and", parts):
                self._fold(Op.MIN, parts, 1.0)
            case f.Junction("or", parts):
                self._fold(Op.MAX, parts, 0.0)
            case f.Comparison(op, left, right, tolerance, if_skipped):
                self._fold(Op.SUBTRACT, (left, right), 0.0)
                self._needs(test)
                self.emit(_COMPARISONS[op], self._store([tolerance]), if_skipped)
            case f.Among(lookup, if_skipped):
                self.write(lookup)
                self._needs(test)
                self.emit(Op.MEMBER, self._store([0.0]), if_skipped)
            case f.Presence("applicable", cell, negated):
                self.emit(Op.APPLICABLE, cell.position, cell.member, negated)
            case f.Presence(_, cell, negated, if_skipped):
                self.emit(Op.PRESENT, cell.position, cell.member, negated)
                self._needs(test)
                self.emit(Op.MEMBER, self._store([0.0]), if_skipped)
            case f.Distinct(first, second):
                self.emit(Op.DISTINCT, first, second)

    def _loop(self, loop: f.Loop) -> None:
        self.write(f.Constant(_EMPTY[loop.name]))
        begin = len(self.code)
        self.emit(Op.BEGIN)
        self.write(loop.selection)
        selected = len(self.code)
        self.emit(Op.SELECT)
        self.write(loop.body)
        if isinstance(loop.body, f.Number):
            self._needs(loop.body)
        self.emit(Op.GATHER, _FOLDS[loop.name])
        self.code[selected] = (Op.SELECT, len(self.code), 0, 0)
        self.emit(Op.NEXT, loop.member, begin + 1, loop.name in ("min", "max"))
        memo = -1
        if _is_same_for_all_members(loop):
            memo, self.memos = self.memos, self.memos + 1
            self.emit(Op.REMEMBER, memo)
        self.code[begin] = (Op.BEGIN, loop.member, len(self.code), memo)

    def _needs(self, formula: f.Formula) -> None:
        for cells in dict.fromkeys(f.needed_cells(formula)):
            for left, cell in zip(range(len(cells) - 1, -1, -1), cells, strict=True):
                self.emit(Op.NEEDS, cell.position, cell.member, left)

    def _fold(self, op: Op, parts: Sequence[f.Formula], empty: float) -> None:
        self.write(parts[0] if parts else f.Constant(empty))
        self._apply(op, parts[1:])

    def _apply(self, op: Op, parts: Sequence[f.Formula]) -> None:
        for part in parts:
            self.write(part)
            self.emit(op)

    def _store(self, numbers: Iterable[float | None]) -> int:
        start = len(self.numbers)
        self.numbers += [math.nan if number is None else number for number in numbers]
        return start


def _is_same_for_all_members(loop: f.Loop) -> bool:
    """Whether a loop looks at no role from outside it."""
    return not any(
        (isinstance(part, f.Cell) and part.member < loop.member)
        or (isinstance(part, f.Distinct) and part.first < loop.member)
        for part in f.walk(loop)
    )
