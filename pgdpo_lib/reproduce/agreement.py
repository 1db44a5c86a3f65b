"""How near our informative cells are to the paper's: in a few sentences, and as a figure."""

import io

import numpy as np
import pandas as pd

from pgdpo_lib.reproduce.templating import fill
from pgdpo_lib.reproduce.verdicts import AGREES, BETTER, DIFFERS, FACTOR

_LOOKS = {AGREES: ("#0173B2", "o"), BETTER: ("#009E73", "v"), DIFFERS: ("#D55E00", "X")}
# Of the histogram: 1 is the middle of a bin, and the factors of 3 and 27 are edges.
_EDGES = 3.0 ** (np.arange(-14.5, 15) / 4.5)


def headline(comparison: pd.DataFrame) -> str:
    """The informative cells by verdict, and the spread of their ratios."""
    cells = comparison[comparison["informative"]]
    return fill("agreement.txt", cells=cells, ratios=_ratios(cells))


def draw(comparison: pd.DataFrame) -> bytes:
    """A PNG of ours against the paper's, and of their ratios. It needs no display."""
    from matplotlib import style  # slow to import
    from matplotlib.figure import Figure

    cells = comparison[comparison["informative"]]
    cells = cells.assign(ratio=_ratios(cells))
    placed = cells["ratio"] > 0
    sizes = cells.loc[placed, ["paper", "ours"]].abs().to_numpy(float)
    ends = np.array([sizes.min(initial=1) / 3, sizes.max(initial=1) * 3])

    with style.context("default"):  # whatever the user's own settings
        figure = Figure((9, 4), dpi=90, layout="constrained")
        left, right = figure.subplots(1, 2)
        band = {"color": "0.9", "lw": 0, "zorder": 0}
        left.fill_between(ends, ends / FACTOR, ends * FACTOR, label=f"factor of {FACTOR}", **band)
        left.loglog(ends, ends, color="0.4", lw=0.8, zorder=1)
        right.axvspan(1 / FACTOR, FACTOR, **band)
        below = np.zeros(len(_EDGES) - 1)
        for verdict, (colour, marker) in _LOOKS.items():
            shown = cells[placed & (cells["verdict"] == verdict)]
            look = {"color": colour, "marker": marker, "ms": 4.5, "mew": 0, "ls": "", "alpha": 0.8}
            left.plot(shown["paper"].abs(), shown["ours"].abs(), label=verdict, **look)
            counts, _ = np.histogram(shown["ratio"].clip(*_EDGES[[0, -1]]), _EDGES)
            right.bar(_EDGES[:-1], counts, np.diff(_EDGES), below, align="edge", color=colour)
            below = below + counts
        left.set(xlim=ends, ylim=ends, xlabel="size of the paper's value", ylabel="size of ours")
        left.legend(frameon=False, loc="upper left")
        right.set(xscale="log", xlabel="ours / the paper's", ylabel="informative cells")
        right.set(xlim=_EDGES[[0, -1]], ylim=(0, 1.05 * max(below.max(), 1)))
        right.set_xticks(3.0 ** np.arange(-3, 4), ["< 1/27", "1/9", "1/3", "1", "3", "9", "> 27"])
        right.minorticks_off()
        for axis in (left, right):
            axis.spines[["top", "right"]].set_visible(False)
        if note := fill("left_out.txt", cells=cells):
            figure.supxlabel(note, size=9)
        figure.savefig(image := io.BytesIO(), format="png", metadata={"Software": None})
    return image.getvalue()


def _ratios(cells: pd.DataFrame) -> "pd.Series[float]":
    """Ours over the paper's where that is not zero; NaN where we have no finite result."""
    cells = cells[cells["paper"] != 0]
    return (cells["ours"] / cells["paper"]).replace([np.inf, -np.inf], np.nan)
