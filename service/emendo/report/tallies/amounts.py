"""Tell an amount, whose total means something, from an age or a score, whose mean does."""

import numpy as np

from emendo.authoring.drafting.names import is_called
from emendo.methods.arrays import Floats

_MEASURE = (
    "age|aged|alter|edad|score|rating|index|rate|ratio|share|percent|percentage|pct|per|mean"
    "|average|avg|price|height|bmi|temperature|latitude|longitude|years|duration|seniority"
)
_AMOUNT = (
    "total|amount|turnover|sales|revenues?|receipts|costs?|expenses?|expenditures?|purchases|wages"
    "|payroll|profits?|investments?|assets|stocks?|imports|exports|production|output|tax|taxes"
    "|income|earnings|salary|salaries|rent|spending|debts?|staff|employees|employment"
)
# The 99th percentile of an amount is usually more than this many times its mean.
_LONG_TAIL = 4
# Fewer answers show no tail. Then their size decides, since ages, scores and days are small.
_FEWEST, _LARGE = 30, 200


def is_amount(name: str, answers: Floats, is_in_a_sum: bool) -> bool:
    """Decide by the name, then by the rules, and then by the tail of the accepted answers."""
    if is_called(name, _MEASURE):
        return False
    sizes = np.abs(answers)
    if is_called(name, _AMOUNT) or is_in_a_sum:
        return True
    if len(sizes) < _FEWEST:
        return bool(sizes.max(initial=0) > _LARGE)
    return bool(np.quantile(sizes, 0.99) > _LONG_TAIL * sizes.mean())
