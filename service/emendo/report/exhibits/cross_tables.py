"""An evaluation's imputed codes against the true ones (Mesa-Avila, 2002, section 4.7)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from emendo.methods.arrays import Floats
from emendo.report.exhibits.canvas import BLUE, INK, Chart, chart, tick_label
from emendo.report.exhibits.figures import MOST_CODES, paired_bars
from emendo.report.exhibits.fits import Exhibit
from emendo.report.wording import counted, percent
from emendo_client.v1.evaluation_pb2 import CategoryScore, EvaluateResponse


def exhibits(result: EvaluateResponse) -> Iterator[Exhibit]:
    for evaluation in result.evaluations:
        how = "against the true file"
        if evaluation.repeats:
            how = f"over {counted(evaluation.repeats, 'repeat')} of masking known values"
        for scores in evaluation.variables:
            if (score := scores.categories).codes:
                title = f"{scores.name}, under the spec {evaluation.spec}"
                yield Exhibit(title, _verdict(score, how), partial(_charts, score))


def _verdict(score: CategoryScore, how: str) -> str:
    wrong = percent(score.misclassified)
    text = f"Of {counted(score.count, 'imputed code')}, {wrong} are wrong, {how}."
    if score.HasField("misclassified_without_tree"):
        text += f" With no tree, {percent(score.misclassified_without_tree)} are."
    if score.HasField("distribution_preserved"):
        differ = "do not differ" if score.distribution_preserved else "differ"
        text += f" The imputed and true distributions {differ} at the 5% level of the Wald test."
    return text


def _charts(score: CategoryScore) -> list[Chart]:
    table = np.array([code.imputed_as for code in score.codes], np.float64)  # true by imputed
    shown = np.sort(np.argsort(-table.sum(axis=1), kind="stable")[:MOST_CODES])
    codes = [score.codes[k].code for k in shown.tolist()]
    note = f"the commonest {len(shown)} of {len(table):,} codes" * (len(shown) < len(table))
    true, imputed = table.sum(axis=1)[shown], table.sum(axis=0)[shown]
    counts = table[np.ix_(shown, shown)]
    shares = counts / np.maximum(true, 1)[:, None]
    margins = np.array([true, imputed]) / (table.sum() or 1)
    right = paired_bars(codes, np.diag(shares)[None], ["Imputed rightly"])
    return [
        Chart("Cross-table", _cross_table(codes, counts, shares), note or "shaded by row"),
        Chart("Its margins", paired_bars(codes, margins, ("True", "Imputed")), note),
        Chart("Its diagonal", right, note),
    ]


@chart(4.4, 4.0)
def _cross_table(axes: Axes, codes: Sequence[str], counts: Floats, shares: Floats) -> None:
    colours = LinearSegmentedColormap.from_list("shares", ["white", BLUE])
    axes.imshow(shares, cmap=colours, vmin=0, vmax=1, aspect="auto", interpolation="none")
    for (row, column), count in np.ndenumerate(counts) if len(codes) <= 8 else ():
        colour = "white" if shares[row, column] > 0.6 else INK
        axes.text(column, row, f"{count:,.0f}", ha="center", va="center", color=colour, size=7)
    labels = list(map(tick_label, codes))
    axes.set_xticks(range(len(codes)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(codes)), labels)
    axes.set(xlabel="Imputed", ylabel="True")
    axes.tick_params(length=0, labelcolor=INK, labelsize=8)
