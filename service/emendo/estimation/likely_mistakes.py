"""Notices on input that may be right, but more often comes from a mistake that spoils a table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from emendo.estimation.statistics import Replicates
from emendo.methods.arrays import Bools, Floats
from emendo.records.missing_codes import is_missing_word, numeric_codes
from emendo.records.numbers import parse_number
from emendo.records.table import Texts, number_text
from emendo.weighting.columns import listed, rough_figure

_SPREAD = 2.5  # the factor between the replicates' spread and that of any valid method
_SEARCHED = 20_000  # values in which to look for missing codes


def misscaled_replicates(weights: Floats, replicates: Replicates) -> Iterator[str]:
    """Check the scales against what every method of replication has in common.

    The variance that they give to one record's weight w is w^2 if the sample was drawn with
    replacement, and w (w - 1) if not.
    """
    pairs = zip(replicates.scales, replicates.weights, strict=True)
    found = sum(float(scale * np.square(each - weights).sum()) for scale, each in pairs)
    most, least = float(weights @ weights), float(weights @ np.maximum(weights - 1, 0))
    if most and not least / _SPREAD <= found <= most * _SPREAD:
        yield (
            f"With this `replication`, the replicates vary {rough_figure(found / most)} times as "
            "much as is usual, and so do the estimates. Check the method and its scale, that "
            "`replicates` lists them all, and that they belong to this `weight`."
        )


def scaled_weights(weights: Floats) -> Iterator[str]:
    """Only totals suffer from weights that were scaled to the sample, or are probabilities."""
    used = weights[weights != 0]
    if len(used) and used.mean() < 1.05 and np.mean(used < 0.99) > 0.25:
        yield (
            f"The weights average {used.mean():.2g}, so a total is not the population's. Weights "
            "for totals are 1 over the inclusion probabilities, or are calibrated by `totals`."
        )


def reversed_response(name: str, answered: Bools, weighted: Bools) -> Iterator[str]:
    """A column that marks the non-respondents is easily named as the one of respondents."""
    if weighted.any() and not weighted.all():
        own, others = answered[weighted].mean(), answered[~weighted].mean()
        if others - own > 0.5:
            yield (
                f"{own:.0%} of the respondents have a value of {name}, and {others:.0%} of the "
                "non-respondents. Check that the codes of `nonresponse` are the right way round."
            )


def undeclared_codes(name: str, answers: Floats | Texts, inside: Bools) -> Iterator[str]:
    """Name the values such as -9, 999 and NA that `init` would take for missing codes."""
    if isinstance(answers, Texts):
        used = np.flatnonzero(np.bincount(answers.indices[inside])).tolist()
        codes = [answers.values[k] for k in used]
        found = [code for code in codes if is_missing_word(code, codes)]
    else:
        values = answers[inside]
        some = values[:: 1 + len(values) // _SEARCHED]
        found = [number_text(code) for code in numeric_codes(some, {})]
    if found:
        yield (
            f"These values of {name} count as answers: {listed(found, len(found))}. If they mean "
            "none, add them to missing_codes or not_applicable_codes."
        )


def twin_codes(name: str, codes: Iterable[str]) -> Iterator[str]:
    """Name the codes that differ only in case, or in how a number is written."""
    spellings: defaultdict[str | float, list[str]] = defaultdict(list)
    for code in sorted({code.strip() for code in codes}):
        number = parse_number(code) if len(code) < 16 else None
        spellings[code.casefold() if number is None else number].append(f'"{code}"')
    if twins := [" and ".join(each) for each in spellings.values() if each[1:]]:
        yield f"These codes of {name} count as different ones: {listed(twins, len(twins), 4)}."
