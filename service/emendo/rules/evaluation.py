"""The compiled stack machine that checks records against rules.

A stack entry is an interval, so that one logic serves numbers, tests and counts. A lacking number
is (-inf, inf). A test is 1, 0, or (0, 1) while unknown; `and` is then a minimum, `or` a maximum,
and a count a sum. An entry also carries the size of its terms, which sets the slack for rounding,
and whether it is skipped, that is, does not apply.
"""

import math
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from emendo.methods.arrays import Count, Floats, Ints, Marks
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine
from emendo.records.states import State
from emendo.records.unseen import DETAILS, PREFIX_MASK
from emendo.rules.arithmetic import Arithmetic, calculate, in_calendar

SLACK = 1e-14
"""The share of its terms' size by which a comparison may be off: about 45 units of rounding."""

_STACK = 512  # more than the deepest rule that the parser accepts can use
_STEP_BITS = 3  # 8 instructions are a step
_Entry: TypeAlias = tuple[float, float, float, float]  # low, high, size, skipped (0 or 1)
_UNKNOWN = (-math.inf, math.inf, 0.0, 0.0)
_MOD = Arithmetic.MOD.value


class Outcome(IntEnum):
    PASS = 0
    FAIL = 1
    UNKNOWN = 2


class Op(IntEnum):
    """An instruction, with its operands a, b and c."""

    CONSTANT = 0  # push numbers[a]
    CELL = 1  # push variable a of member b
    LOOKUP = 2  # push its entry in the table at numbers[c]
    PRESENT = 3  # push that test of the cell, negated if c
    APPLICABLE = 4
    DISTINCT = 5  # push whether members a and b differ
    ADD = 6  # combine the top two entries
    SUBTRACT = 7
    MULTIPLY = 8
    DIVIDE = 9
    MIN = 10
    YEARS = 11  # the completed years from one day's number to another
    MAX = 12
    ABS = 13
    AT_LEAST = 14  # compare the top with 0, within numbers[a]; b is the result if skipped
    ABOVE = 15
    EQUAL = 16
    UNEQUAL = 17
    MEMBER = 18
    NEEDS = 19  # skip the top if this cell and the c that follow are all not applicable
    RESULT = 20  # pop the outcome of test a
    BEGIN = 21  # start member a's loop, or go to b if memo c has this household's result
    SELECT = 22  # go to a if the member is not selected
    GATHER = 23  # fold the selected member's value into the result by Op a
    NEXT = 24  # go to b with the next member; c if the result of no members is skipped
    REMEMBER = 25  # keep the top in memo a
    CALCULATE = 26  # combine the top two entries by `Arithmetic` a
    CHOOSE = 27  # pop a test, and keep the entry below it if it holds, or else the one below that


@routine
def table_offset(value: float, mask: int) -> int:
    """Return where a code's entry is, counted from the start of its lookup's table.

    Just before the table stands the `mask` of its `ByDetail`, or -1 if it has none. Before that
    stands the table by detail, backwards.
    """
    if value >= 0.0 or mask < 0 or (mask > 0 and value == -1.0):
        return 1 + int(value)
    detail = int((-1.0 - value) * DETAILS)
    if mask > 0:
        bits, detail = detail & mask, 0
        while bits:
            bits, detail = bits & (bits - 1), detail + 1
    return -2 - int(detail & PREFIX_MASK)


@routine
def completed_years(start: float, end: float) -> float:
    """Someone born on 29 February completes a year on 1 March, unless it is a leap year."""
    if not (abs(start) < 1e9 and abs(end) < 1e9):
        return math.nan
    return float(math.floor((in_calendar(end) - in_calendar(start)) / 512))


@routine
def _load(op: int, value: float, state: Count, entry: float, negated: int) -> _Entry:
    """Read a cell. `entry` is its value in the table of a lookup."""
    if op >= Op.PRESENT.value:
        if state == State.NOT_ASKED.value:
            return 0.0, 1.0, 0.0, 0.0
        limit = State.MISSING.value if op == Op.PRESENT.value else State.NOT_APPLICABLE.value
        truth = 1.0 if (state < limit) != (negated == 1) else 0.0
        return truth, truth, 0.0, 0.0
    if state == State.NOT_APPLICABLE.value:
        return 0.0, 0.0, 0.0, 0.0
    if op == Op.LOOKUP.value:
        value = entry
    if state >= State.MISSING.value or value != value:
        return _UNKNOWN
    return value, value, abs(value), 0.0


@routine
def _combine(op: int, x: _Entry, y: _Entry) -> _Entry:
    low, high, size, skipped = -math.inf, math.inf, x[2] + y[2], max(x[3], y[3])
    if op == Op.ADD.value:
        low, high = x[0] + y[0], x[1] + y[1]
    elif op == Op.SUBTRACT.value:
        low, high = x[0] - y[1], x[1] - y[0]
    elif op == Op.MIN.value:
        low, high, size = min(x[0], y[0]), min(x[1], y[1]), x[2] if x[1] < y[1] else y[2]
    elif op == Op.MAX.value:
        low, high, size = max(x[0], y[0]), max(x[1], y[1]), x[2] if x[0] > y[0] else y[2]
    elif x[0] == x[1] and y[0] == y[1]:
        if op == Op.MULTIPLY.value:
            low, size = x[0] * y[0], x[2] * y[2]
        elif op == Op.YEARS.value:
            low, size = completed_years(x[0], y[0]), 0.0
        elif x[0] == 0.0 and y[0] == 0.0:
            low, skipped = 0.0, 1.0
        else:
            low = x[0] / (y[0] + 0.0)  # adding 0 turns -0 into 0
            size = (x[2] + abs(low) * y[2]) / abs(y[0])
        high = low
    if low != low or high != high:
        low, high = -math.inf, math.inf
    return low, high, size if size < math.inf else 0.0, skipped


@routine
def _calculated(function: int, x: _Entry, y: _Entry) -> _Entry:
    skipped = max(x[3], y[3])
    if x[0] != x[1] or y[0] != y[1]:
        return -math.inf, math.inf, 0.0, skipped
    value = calculate(function, x[0], y[0])
    if value != value:
        return 0.0, 0.0, 0.0, 1.0
    # A remainder keeps the error of the number that it was taken from.
    size = x[2] if function == _MOD and x[0] != np.floor(x[0]) else abs(value)
    return value, value, size if size < math.inf else 0.0, skipped


@routine
def _compare(op: int, x: _Entry, tolerance: float, if_skipped: int) -> _Entry:
    low, high, slack = x[0], x[1], SLACK * x[2]
    reach = tolerance + slack
    if x[3] == 1.0:
        surely = possibly = if_skipped == 1
    elif op == Op.AT_LEAST.value:
        surely, possibly = low >= -reach, high >= -reach
    elif op == Op.ABOVE.value:
        surely, possibly = low > slack - tolerance, high > slack - tolerance
    elif op == Op.MEMBER.value:
        surely, possibly = low > 0.0, high > 0.0
    else:
        surely, possibly = low >= -reach and high <= reach, high >= -reach and low <= reach
        if op == Op.UNEQUAL.value:
            surely, possibly = not possibly, not surely
    return 1.0 if surely else 0.0, 1.0 if possibly else 0.0, 0.0, 0.0


@routine
def _gather(op: int, result: _Entry, selected: _Entry, value: _Entry) -> _Entry:
    if value[3] == 1.0:
        return result
    low, high, size, _ = _combine(op, result, value)
    if selected[0] == 0.0:  # it may or may not count
        low, high = min(low, result[0]), max(high, result[1])
    return low, high, size, 0.0


@routine
def _get(stack: Floats, k: int) -> _Entry:
    return stack[k, 0], stack[k, 1], stack[k, 2], stack[k, 3]


@routine
def _put(stack: Floats, k: int, entry: _Entry) -> None:
    stack[k, 0], stack[k, 1], stack[k, 2], stack[k, 3] = entry


@kernel
def run(
    code: Ints,
    numbers: Floats,
    values: Floats,
    states: Marks,
    groups: Ints,
    memo_count: int,
    outcomes: Marks,
    steps_left: Ints,
    start: int,
    stop: int,
) -> int:
    """Check households `start` to `stop`. With empty `groups`, each record is one.

    Return the steps taken. A loop over members gives up once they exceed `steps_left`.
    """
    done = 0
    stack, memos = np.empty((_STACK, 4)), np.empty((memo_count, 4))
    members, filled = np.empty(8, np.int64), np.empty(memo_count, np.int64)
    filled[:] = -1  # the household whose result the memo holds
    for group in range(start, stop):
        first, last = (groups[group], groups[group + 1]) if len(groups) else (group, group + 1)
        for row in range(first, last):
            members[0], top, place = row, -1, 0
            while place < len(code):
                op, a, b, c = code[place, 0], code[place, 1], code[place, 2], code[place, 3]
                place, done = place + 1, done + 1
                if op == Op.CONSTANT.value:
                    top += 1
                    _put(stack, top, (numbers[a], numbers[a], abs(numbers[a]), 0.0))
                elif op <= Op.APPLICABLE.value:
                    value, state = values[members[b], a], np.int64(states[members[b], a])
                    known = op == Op.LOOKUP.value and state < State.MISSING.value and value > -2.0
                    entry = math.nan
                    if known:
                        entry = numbers[c + table_offset(value, int(numbers[c - 1]))]
                    top += 1
                    _put(stack, top, _load(op, value, state, entry, c))
                elif op == Op.DISTINCT.value:
                    truth = 1.0 if members[a] != members[b] else 0.0
                    top += 1
                    _put(stack, top, (truth, truth, 0.0, 0.0))
                elif op <= Op.MAX.value:
                    top -= 1
                    _put(stack, top, _combine(op, _get(stack, top), _get(stack, top + 1)))
                elif op == Op.ABS.value:
                    low, high = stack[top, 0], stack[top, 1]
                    stack[top, 0], stack[top, 1] = max(0.0, max(low, -high)), max(-low, high)
                elif op <= Op.MEMBER.value:
                    _put(stack, top, _compare(op, _get(stack, top), numbers[a], b))
                elif op == Op.NEEDS.value:
                    if states[members[b], a] != State.NOT_APPLICABLE.value:
                        place += c
                    elif c == 0:
                        stack[top, 3] = 1.0
                elif op == Op.RESULT.value:
                    failed = Outcome.FAIL.value if stack[top, 1] == 0.0 else Outcome.UNKNOWN.value
                    outcomes[row, a] = Outcome.PASS.value if stack[top, 0] == 1.0 else failed
                    top -= 1
                elif op == Op.BEGIN.value:
                    members[a] = first
                    if c >= 0 and filled[c] == group:
                        _put(stack, top, _get(memos, c))
                        place = b
                elif op == Op.SELECT.value:
                    if stack[top, 1] == 0.0:
                        top, place = top - 1, a
                elif op == Op.GATHER.value:
                    top -= 2
                    result, selected = _get(stack, top), _get(stack, top + 1)
                    _put(stack, top, _gather(a, result, selected, _get(stack, top + 2)))
                elif op == Op.NEXT.value:
                    members[a] += 1
                    if done >> _STEP_BITS > steps_left[0]:
                        return done >> _STEP_BITS
                    if members[a] < last:
                        place = b
                    elif c == 1 and not stack[top, 1] - stack[top, 0] < math.inf:
                        # An extreme of no member is skipped; of perhaps none, it is unknown.
                        skipped = 1.0 if stack[top, 0] == stack[top, 1] else 0.0
                        _put(stack, top, (-math.inf, math.inf, 0.0, skipped))
                elif op == Op.CALCULATE.value:
                    top -= 1
                    _put(stack, top, _calculated(a, _get(stack, top), _get(stack, top + 1)))
                elif op == Op.CHOOSE.value:
                    top -= 2
                    if stack[top + 2, 1] == 1.0:
                        decided = stack[top + 2, 0] == 1.0
                        _put(stack, top, _get(stack, top + 1) if decided else _UNKNOWN)
                else:
                    _put(memos, a, _get(stack, top))
                    filled[a] = group
    return done >> _STEP_BITS
