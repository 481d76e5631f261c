"""Charts of how a method came to its verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from emendo.report.exhibits.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    chart,
    legend_above,
    scale_to,
)

Details = Mapping[str, Any]


@chart()
def threshold_curve(axes: Axes, curve: Details, chosen: float, meaning: str) -> None:
    """Draw R1, R2 and their score by threshold or, with no errors to go by, the number flagged."""
    values = {name: np.array(column, np.float64) for name, column in curve.items()}
    if "r1" in values:
        r2 = np.where(values["flagged"] > 0, values["r2"], np.nan)
        axes.plot(values["threshold"], values["r1"], color=BLUE, label="Errors found")
        axes.plot(values["threshold"], r2, "--", color=ORANGE, label="False flags")
        axes.plot(values["threshold"], values["score"], color=INK, linewidth=1, label="Score")
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        axes.plot(values["threshold"], values["flagged"], color=BLUE, label="Values flagged")
        scale_to(axes, "y", values["flagged"])
    axes.axvline(chosen, color=GREY, linestyle=":", linewidth=1.2)
    axes.set_xlabel(meaning)
    axes.grid()
    legend_above(axes)


@chart()
def stopping_plot(axes: Axes, search: Details) -> None:
    trace = search["trace"]
    axes.plot(trace["size"], trace["next_distance"], color=BLUE, label="Next record to enter")
    axes.plot(trace["size"], trace["cutoff"], "--", color=ORANGE, label="Cut-off")
    _along_the_search(axes, search, [*trace["next_distance"], *trace["cutoff"]])
    legend_above(axes)


@chart()
def paths_plot(axes: Axes, search: Details) -> None:
    trace = search["trace"]
    axes.plot(trace["size"], np.transpose(trace["paths"]), color=BLUE, linewidth=0.7, alpha=0.55)
    axes.plot(trace["size"], trace["cutoff"], "--", color=ORANGE, label="Cut-off")
    _along_the_search(axes, search, np.ravel(trace["paths"]).tolist())
    legend_above(axes)


def _along_the_search(axes: Axes, search: Details, distances: Sequence[float]) -> None:
    axes.axvline(search["subset"], color=GREY, linestyle=":", linewidth=1.2)
    scale_to(axes, "x", np.array(search["trace"]["size"]))
    scale_to(axes, "y", np.array(distances))
    axes.set(xlabel="Records in the clean subset", ylabel="Distance")
    axes.grid()


@chart()
def pruning_curve(axes: Axes, sizes: Sequence[Details], chosen: float) -> None:
    leaves = np.array([size["leaves"] for size in sizes])
    for key, label, colour in (
        ("misclassified", "Records fitted on", PALE),
        ("held_out_misclassified", "Records held out", BLUE),
    ):
        shares = np.array([size[key] for size in sizes], np.float64)
        if not np.isnan(shares).all():
            axes.plot(leaves, shares, color=colour, label=label)
    axes.axvline(chosen, color=GREY, linestyle=":", linewidth=1.2)
    axes.set(xscale="log", xlabel="Leaves", ylabel="Misclassified")
    axes.minorticks_off()
    axes.set_xticks(ticks := _round_numbers(leaves.max()), [f"{tick:,}" for tick in ticks])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    legend_above(axes)


def _round_numbers(most: float) -> list[int]:
    leading = (1, 2, 5) if most < 200 else (1,)
    return [n for power in range(8) for digit in leading if (n := digit * 10**power) <= most]
