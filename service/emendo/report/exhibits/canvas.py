"""Charts in the page's style, each as an image that holds all that it needs."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Concatenate, Literal, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from emendo.methods.arrays import Floats
from emendo.report.wording import roughly

P = ParamSpec("P")

INK, GREY, PALE, BLUE, ORANGE = "#1d2733", "#66717e", "#b4bdc7", "#1f5f99", "#c8551b"
_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, so that any script has its glyphs
    "svg.hashsalt": "emendo",  # the same figures give the same bytes
    "text.parse_math": False,  # a code such as $x$ is text
    "font.sans-serif": ["Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": GREY,
    "axes.edgecolor": PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
}
_NOT_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST_LABEL = 26


@dataclass(frozen=True)
class Chart:
    title: str
    image: str  # a data URL
    note: str = ""


def chart(
    width: float = 4.4, height: float = 3.0
) -> Callable[[Callable[Concatenate[Axes, P], None]], Callable[P, str]]:
    """Turn a function that draws on axes into one that returns a data URL. Sizes are in inches."""

    def decorate(draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, str]:
        @wraps(draw)
        def image(*arguments: P.args, **options: P.kwargs) -> str:
            svg = io.BytesIO()
            with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                figure = Figure((width, height), layout="tight")
                draw(figure.subplots(), *arguments, **options)
                blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
                figure.savefig(svg, format="svg", dpi=150, metadata=blank)
            return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"

        return image

    return decorate


def tick_label(text: str) -> str:
    """Return a user's text short enough for an axis, without the characters that XML refuses."""
    text = _NOT_XML.sub(" ", text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.1,
        borderpad=0,
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=1.0,
    )


def is_skewed(values: Floats) -> bool:
    sizes = np.abs(values[values != 0])
    return bool(len(sizes) and sizes.max() > 30 * np.median(sizes))


def scale_to(axes: Axes, side: Literal["x", "y"], values: Floats, log: bool = False) -> None:
    """Fit an axis to values. Skewed ones always get a log scale, which is linear around zero."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    set_scale = axes.set_xscale if side == "x" else axes.set_yscale
    sizes = np.abs(values[values != 0])
    if len(sizes) and (log or is_skewed(values)):
        first, last = np.floor(np.log10([np.quantile(sizes, 0.01), sizes.max()])).astype(int)
        signs = np.unique(np.sign(values[values != 0]))
        step = -(-(last - first + 1) * len(signs) // 5)
        set_scale("symlog", linthresh=10.0**first, linscale=0.6 * step)
        powers = 10.0 ** np.arange(first, last + 2, step)
        axis.set_major_locator(FixedLocator(sorted([0, *np.outer(signs, powers).ravel()])))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: roughly(value, short=True))
