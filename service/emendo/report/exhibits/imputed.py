"""Imputed values beside the answers, and the pattern of the gaps."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from emendo.methods.arrays import Floats
from emendo.report.exhibits.canvas import BLUE, PALE, Chart, chart, legend_above, scale_to
from emendo.report.exhibits.figures import paired_bars, shown_codes
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.items import CategoryTally, Item, NumberTally
from emendo.report.wording import counted

FEWEST_DRAWN = 10
"""Fewer imputed values than this have no distribution to speak of."""
_LABELS = ("Reported", "Imputed")
_MOST_PATTERNS, _MOST_ITEMS = 10, 16


class GapTable(NamedTuple):
    """Each row has a mark for each of `items`, a count of other missing items, and its records."""

    items: list[Item]
    rows: list[tuple[list[bool], int, int]]
    other_records: int


def gap_table(tally: FileTally) -> GapTable:
    patterns, counts = tally.gaps.commonest(_MOST_PATTERNS)
    often = counts @ patterns
    shown = np.sort(np.argsort(-often, kind="stable")[: min(np.count_nonzero(often), _MOST_ITEMS)])
    rows = [
        (pattern[shown].tolist(), int(pattern.sum() - pattern[shown].sum()), count)
        for pattern, count in zip(patterns, counts.tolist(), strict=True)
    ]
    return GapTable(
        [tally.items[k] for k in shown], rows, tally.gaps.incomplete - int(counts.sum())
    )


def beside_reported(item: Item) -> Chart:
    note = f"{item.counts.imputed:,} values, beside {counted(item.counts.accepted, 'answer')}"
    if isinstance(item, NumberTally):
        image = _histograms(item.reported.sample, item.imputed.sample)
    else:
        assert isinstance(item, CategoryTally)
        codes, shares = shown_codes(item, item.reported_and_imputed())
        image = paired_bars(codes, shares, _LABELS)
    return Chart(f"Imputed {item.label}", image, note)


@chart(4.4, 2.4)
def _histograms(axes: Axes, reported: Floats, imputed: Floats) -> None:
    both = np.concatenate([reported, imputed])
    scale_to(axes, "x", both)
    bins = int(np.clip(2 * np.cbrt(len(imputed)), 8, 20))
    low, high = both.min(), both.max()
    if axes.get_xscale() == "linear" and (both == both.round()).all():
        # Each bin holds as many whole numbers, or their heights would alternate.
        width = np.ceil((high - low + 1) / bins)
        edges = low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)
    else:
        scale = axes.xaxis.get_transform()
        start, stop = scale.transform(np.array([low, high]))
        edges = scale.inverted().transform(np.linspace(start, stop, bins + 1))
    first, second = (
        np.bincount(np.searchsorted(edges[1:-1], values), minlength=len(edges) - 1) / len(values)
        for values in (reported, imputed)
    )
    axes.stairs(first, edges, fill=True, color=PALE, label=_LABELS[0])
    axes.stairs(second, edges, color=BLUE, linewidth=1.8, label=_LABELS[1])
    axes.locator_params("y", nbins=4, steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(ylabel="Share of the values")
    axes.grid(axis="y")
    legend_above(axes)
