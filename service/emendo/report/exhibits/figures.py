"""Charts of what editing and weighting did to the file."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from emendo.methods.arrays import Floats
from emendo.records.codes import in_natural_order
from emendo.report.exhibits.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    Chart,
    chart,
    is_skewed,
    legend_above,
    scale_to,
    tick_label,
)
from emendo.report.tallies.items import CategoryTally, NumberTally
from emendo.report.tallies.scores import PointSample
from emendo.report.tallies.totals import Account
from emendo.report.tallies.weights import WeightTally
from emendo.report.wording import CAUSES, MINUS, counted, exact, percent

MOST_CODES = 15


class Share(NamedTuple):
    """A code's weighted count and its share, before and after."""

    code: str
    count_before: float
    count_after: float
    before: float
    after: float


class Points(NamedTuple):
    """A row of x and a row of y, and how to draw them."""

    values: Floats
    label: str
    colour: str
    marker: str


def waterfall(item: NumberTally) -> Chart:
    change = percent(item.totals.relative_change, "+") if item.totals.before else ""
    account = item.totals.account()
    draw = chart(5.0, 0.8 + 0.25 * len(account.changes))(_waterfall)
    return Chart(item.label, draw(account), change)


def _waterfall(axes: Axes, account: Account) -> None:
    changes = list(account.changes.values())
    levels = [float(level) for level in accumulate(changes, initial=account.before)]
    starts, ends = np.array([0, *levels[:-1], 0]), np.array([*levels, levels[-1]])
    rows = np.arange(len(starts))
    colours = [PALE, *(BLUE if change > 0 else ORANGE for change in changes), INK]
    # The outline keeps a change that is tiny beside the total in sight.
    axes.barh(rows, ends - starts, 0.62, starts, color=colours, edgecolor=colours, linewidth=0.8)
    axes.vlines(levels, rows[:-1], rows[1:], color=PALE, linewidth=0.6, zorder=0)
    axes.use_sticky_edges = False
    axes.set_yticks(
        rows, ["Before editing", *map(CAUSES.__getitem__, account.changes), "After editing"]
    )
    amounts = [(account.before, ""), *((c, "+") for c in changes), (account.after, "")]
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [_shortened(exact(a, account.decimals, sign)) for a, sign in amounts])
    for side in (axes, right):
        side.tick_params(length=0, labelcolor=INK)
        side.spines[:].set_visible(False)
    axes.set(xticks=[], ylim=(len(rows) - 0.5, -0.5))


def _shortened(amount: str) -> str:
    if len(amount) <= 20:
        return amount
    return f"{float(amount.replace(',', '').replace(MINUS, '-')):.3e}"


def against_expected(item: NumberTally) -> Chart:
    samples = item.scatter.ordinary, item.scatter.flagged
    return Chart(item.label, _against_expected(*samples), _thinned(samples, "value"))


@chart()
def _against_expected(axes: Axes, ordinary: PointSample, flagged: PointSample) -> None:
    accepted = Points(ordinary.points, "Accepted", BLUE, "o")
    scatter(axes, [accepted, Points(flagged.points, "Flagged", ORANGE, "x")])
    axes.set(xlabel="Expected", ylabel="Reported")
    legend_above(axes)


def final_weights(weights: WeightTally) -> Chart:
    image = _final_weights(weights.sample)
    return Chart("Final against design weight", image, _thinned([weights.sample], "record"))


@chart()
def _final_weights(axes: Axes, sample: PointSample) -> None:
    scatter(axes, [Points(sample.points, "Records", BLUE, "o")])
    axes.set(xlabel="Design weight", ylabel="Final weight")


def scatter(axes: Axes, groups: Sequence[Points], same_range: bool = False) -> None:
    """Plot points, with the line on which x and y are equal."""
    x, y = np.hstack([group.values for group in groups])
    faint = {"alpha": 0.35 if len(x) > 500 else 0.6, "markeredgewidth": 0}
    if same_range:
        x = y = np.concatenate([x, y])
    log = is_skewed(x) or is_skewed(y)  # both or neither, to keep the diagonal straight
    scale_to(axes, "x", x, log)
    scale_to(axes, "y", y, log)
    for values, label, colour, marker in groups:
        style = {
            "color": colour,
            "markersize": 3.6,
            "label": label,
            **(faint if marker == "o" else {}),
        }
        axes.plot(*values, marker, rasterized=True, **style)  # type: ignore[arg-type]
    diagonal = np.unique(np.quantile(x, np.linspace(0, 1, 60)))
    axes.plot(diagonal, diagonal, color=GREY, linewidth=0.8)
    axes.grid()


def _thinned(samples: Sequence[PointSample], thing: str) -> str:
    shown, seen = sum(s.points.shape[1] for s in samples), sum(s.seen for s in samples)
    return f"{shown:,} of " * (shown < seen) + counted(seen, thing)


def shares_of(item: CategoryTally) -> list[Share]:
    codes, table = shown_codes(item, np.array([item.before, item.after, *item.shares()]))
    return [Share(code, *figures) for code, figures in zip(codes, table.T.tolist(), strict=True)]


def shown_codes(item: CategoryTally, table: Floats) -> tuple[list[str], Floats]:
    """Return the commonest codes, in the spec's order if it has one, and then the rest as one.

    `table` has a column for each of the item's codes, and comes back with one for each of these.
    """
    codes, common = list(item.codes), np.argsort(-item.after, kind="stable")
    shown = common[: MOST_CODES - (len(codes) > MOST_CODES)].tolist()
    rest = common[len(shown) :]
    if item.variable.levels:
        shown.sort()
    elif item.variable.type.is_ordered:
        shown = [item.codes[code] for code in in_natural_order(codes[k] for k in shown)]
    if not len(rest):
        return [codes[k] for k in shown], table[:, shown]
    names = [*(codes[k] for k in shown), f"({len(rest):,} other codes)"]
    return names, np.column_stack([table[:, shown], table[:, rest].sum(axis=1)])


def distribution(item: CategoryTally) -> Chart:
    shares = shares_of(item)
    values = np.array([[share.before, share.after] for share in shares]).T
    codes = [share.code for share in shares]
    return Chart(item.label, paired_bars(codes, values, ("Before editing", "After editing")))


def paired_bars(codes: Sequence[str], shares: Floats, labels: Sequence[str]) -> str:
    """Draw one or two rows of shares, with a group of bars for each code."""

    @chart(4.4, 0.9 + 0.26 * len(codes))
    def draw(axes: Axes) -> None:
        rows, height = np.arange(len(codes)), 0.76 / len(shares)
        for k, colour in enumerate((PALE, BLUE)[-len(shares) :]):
            middles = rows - 0.38 + height * (k + 0.5)
            axes.barh(middles, shares[k], height, color=colour, label=labels[k])
        axes.set_yticks(rows, list(map(tick_label, codes)))
        axes.tick_params("y", length=0, labelcolor=INK)
        axes.set(ylim=(len(codes) - 0.5, -0.5), xlim=(0, None))
        axes.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="x")
        legend_above(axes)

    return draw()
