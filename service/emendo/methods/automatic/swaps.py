"""Exchanges of two answers that no balance would notice, such as two parts of one sum."""

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.blame import swap_odds
from emendo.methods.automatic.model import Balances
from emendo.methods.automatic.scratch import SUSPECT, Case, Cell, Cells, Gaps
from emendo.methods.routines import routine

_LEAST_ODDS = 0.2  # a pair is weighed only if one of its answers is this doubtful on its own
_RARE = 0.01  # or if each could be right only as an exception, with a density below this


@routine
def weigh_swaps(
    case: Case, cells: Cells, rates: Floats, shapes: Floats, balances: Balances, gaps: Gaps,
    tally: Floats,
) -> None:  # fmt: skip
    """Find the likeliest such exchange, and add it to the chances of its two answers."""
    best, first, second = 0.0, 0, 0
    for j in range(len(cells)):
        cell = cells[j]
        doubtful = cell.odds > _LEAST_ODDS
        for k in range(len(cells) if doubtful or _is_exception(cell) else 0):
            other = cells[k]
            differ = abs(cell.value - other.value) > 0 and not other.trusted
            if differ and (doubtful or _is_exception(other)) and _alike(balances, j, k):
                odds = rates[j, m.SWAP] * swap_odds(case, cell, other, shapes) / (len(cells) - 1)
                odds *= (1 - cell.wrong) * (1 - other.wrong)  # against all other explanations
                if odds > best:
                    best, first, second = odds, j, k
    if best > 0:
        chance = best / (1 + best)
        _add_swap(cells[first], cells[second].value, chance)
        _add_swap(cells[second], cells[first].value, chance)
        for e in range(len(gaps)):
            if gaps[e].state == SUSPECT and _coefficient(balances, e, first):
                # The total was in doubt only because it might have been added up from wrong parts.
                total = cells[balances.columns[gaps[e].derived]]
                tally[e, 3] -= chance * total.wrong
                total.wrong *= 1 - chance


@routine
def _is_exception(cell: Cell) -> bool:
    judged = abs(cell.reported) > 0 and not cell.trusted
    return bool(judged and cell.exception_rate > 0 and cell.right < _RARE)


@routine
def _alike(balances: Balances, j: int, k: int) -> bool:
    """Say whether two items have the same coefficient in every balance."""
    for e in range(len(balances.limits)):
        if _coefficient(balances, e, j) != _coefficient(balances, e, k):
            return False
    return True


@routine
def _coefficient(balances: Balances, e: int, j: int) -> float:
    for t in range(balances.starts[e], balances.starts[e + 1]):
        if balances.columns[t] == j:
            return float(balances.coefficients[t])
    return 0.0


@routine
def _add_swap(cell: Cell, meant: float, chance: float) -> None:
    cell.wrong = chance + (1 - chance) * cell.wrong
    for kind in range(m.SMALL, m.KINDS):
        cell.chance[kind] = (1 - chance) * cell.chance[kind] + chance * (kind == m.SWAP)
    if chance > 0.5 * cell.wrong:
        cell.meant = meant
