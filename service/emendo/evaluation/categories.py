"""Score imputed codes against the true ones (Mesa-Avila, 2002, section 4.7)."""

from collections.abc import Sequence
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from emendo.methods.agreement import Agreement, agreement, cross_table
from emendo.methods.arrays import Ints
from emendo_client.v1.evaluation_pb2 import CategoryScore

MAX_CODES = 500  # past this, there is no cross-table and no test


class Pairs(NamedTuple):
    """The filled gaps of one file, as positions among the variable's codes."""

    imputed: Ints
    true: Ints


def category_score(
    repeats: Sequence[Pairs], without_tree: Sequence[Pairs], codes: Sequence[str], degrees: str
) -> CategoryScore | None:
    """Sum the cross-tables of the repeats, and take the medians of their tests."""
    repeats = [pairs for pairs in repeats if len(pairs.true)]
    if not repeats:
        return None
    score = CategoryScore(
        count=sum(len(pairs.true) for pairs in repeats), misclassified=_misclassified(repeats)
    )
    if any(len(pairs.true) for pairs in without_tree):
        score.misclassified_without_tree = baseline = _misclassified(without_tree)
        if baseline < 1:
            score.gain = (baseline - score.misclassified) / (1 - baseline)
    used = np.unique(np.concatenate([side for pairs in repeats for side in pairs]))
    if len(used) > MAX_CODES:
        return score
    total, tests = np.zeros((len(used), len(used)), np.int64), []
    for pairs in repeats:
        imputed, true = (np.searchsorted(used, side) for side in pairs)
        table = cross_table(imputed, true, len(used))
        total += table
        tests.append(agreement(table, degrees))
    _add_tests(score, tests)
    for k, position in enumerate(used.tolist()):
        count = total[:, k].sum()
        score.codes.add(
            code=codes[position],
            true_count=count,
            imputed_count=total[k].sum(),
            misclassified=1 - total[k, k] / count if count else None,
            imputed_as=total[:, k].tolist(),
        )
    return score


def _misclassified(repeats: Sequence[Pairs]) -> float:
    return float(np.concatenate([pairs.imputed != pairs.true for pairs in repeats]).mean())


def _add_tests(score: CategoryScore, tests: Sequence[Agreement]) -> None:
    typical = Agreement(
        wald=median(test.wald for test in tests),
        degrees_of_freedom=median_low(test.degrees_of_freedom for test in tests),
        p_value=median(test.p_value for test in tests),
        wrong_share=score.misclassified,
        z=median(test.z for test in tests),
    )
    score.wald, score.degrees_of_freedom = typical.wald, typical.degrees_of_freedom
    score.p_value, score.z = typical.p_value, typical.z
    score.distribution_preserved = typical.preserves_distribution()
    score.values_preserved = typical.preserves_values()
