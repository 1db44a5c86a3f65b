"""One look for all notebooks, and one colour a method."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.files import read_yaml

COLOURS: dict[str, str] = read_yaml(Path(__file__).with_name("colours.yaml"))


def use_style() -> None:
    import seaborn  # slow to import, and only notebooks draw
    from matplotlib import style

    seaborn.set_theme(context="notebook", style="ticks", palette="colorblind", font_scale=0.9)
    style.use(Path(__file__).with_name("notebook.mplstyle"))
    pd.set_option("display.width", 250, "display.max_columns", 40, "display.max_colwidth", 80)
    pd.set_option("display.html.use_mathjax", False)  # an asset called $X stays text
    warnings.formatwarning = _plain_warning


def _plain_warning(message: Any, category: Any, *where: Any, **more: Any) -> str:
    """The message alone: the kernel's temporary file name tells a reader nothing."""
    return f"{category.__name__}: {message}\n"


def panels(count: int = 1, height: float = 3.3, **options: Any) -> Any:
    """A row of `count` axes, `height` inches high, across a notebook. `options` are pyplot's."""
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=(6.5 if count == 1 else 10.5, height), **options)[1]


def legible(names: Iterable[Any], kind: str = "asset") -> dict[Any, str]:
    """A label for each of the `names` that figures can draw, in Chinese or Japanese too.

    Installed fonts are added for characters that the usual one lacks. A name that no font covers
    becomes its `kind` and its place, such as "asset 3", and the key is printed.
    """
    labels = {name: " ".join(str(name).split()) for name in names}
    missing = _add_fonts_for(set("".join(labels.values())))
    for place, (name, label) in enumerate(labels.items(), 1):
        if set(label) & missing:
            labels[name] = f"{kind} {place}"
            print(f"No installed font can draw {name}, so the figures call it {labels[name]}.")
    return labels


def _add_fonts_for(characters: set[str]) -> set[str]:
    """Let figures fall back on installed fonts, and return the characters that none has."""
    from matplotlib import font_manager, rcParams

    def drawn_by(family: str) -> set[str]:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        return set(map(chr, font_manager.get_font(file).get_charmap()))

    if not (missing := characters.difference(*map(drawn_by, rcParams["font.family"]))):
        return missing
    fonts = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in fonts.ttflist}:
        with suppress(Exception):  # installed since matplotlib made its list, and perhaps unusable
            fonts.addfont(file)
    upright = {font.name for font in fonts.ttflist if (font.weight, font.style) == (400, "normal")}
    for family in sorted(name for name in upright if "Last Resort" not in name):  # that draws boxes
        if missing and (found := missing & drawn_by(family)):
            missing, rcParams["font.family"] = missing - found, [*rcParams["font.family"], family]
    return missing


def plot_rate(axis: Any, x: Any, y: Any, label: str, **options: Any) -> float:
    """Draw `y` against `x` on a log `axis`, and return the fitted order.

    The legend shows it after the `label`. `options` are those of matplotlib's `plot`.
    """
    order = float(np.polyfit(np.log(x), np.log(y), 1)[0])
    axis.loglog(x, y, label=f"{label}: order {order:.2f}", **{"marker": "o"} | options)
    axis.set_xticks(x, [f"{tick:.4g}" if tick >= 100 else f"{tick:.2g}" for tick in x])
    axis.set_xticks([], minor=True)
    axis.legend()
    return order
