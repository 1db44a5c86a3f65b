"""Set our cells beside the paper's, and write them as CSV and LaTeX."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from pgdpo_lib.files import write_atomically
from pgdpo_lib.notebook.published import KEY, PROSE, format_value, load_tables, spread
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.reasons import Reason, with_figures
from pgdpo_lib.reproduce.templating import fill
from pgdpo_lib.reproduce.verdicts import BETTER, DIFFERS, is_informative, verdict

_COLUMNS = [*KEY, "paper", "ours", "verdict", "reason", "informative"]


def compare(published: pd.DataFrame, ledger: Ledger, reasons: list[Reason]) -> pd.DataFrame:
    """One row for each cell of the paper's tables; `missing` marks those with no result."""
    ours = ledger.rows.rename(columns={"value": "ours"})
    cells = published[published["table"] != PROSE].merge(ours, on=[*KEY, "run"], how="left")
    cells["missing"] = cells["fingerprint"].isna()
    columns = (cells[name] for name in ("method", "metric", "paper", "ours"))
    cells["verdict"] = list(map(verdict, *columns))
    cells["informative"] = list(map(is_informative, cells["metric"], cells["paper"]))

    def reason(cell: Any) -> str:
        if cell["missing"]:
            what = "failed" if ledger.failed(cell["run"]) else "has not produced it"
            return f"No result: the run {cell['run']} {what}."
        texts = (r.text for r in reasons if cell["verdict"] == DIFFERS and r.covers(cell))
        return with_figures(next(texts, ""), ledger.rows)

    return cells.assign(reason=cells.apply(reason, axis=1))


def write_tables(comparison: pd.DataFrame, outputs: Path) -> None:
    """Write `comparison.csv`, and a CSV and a LaTeX file for each table."""
    options = {"columns": _COLUMNS, "index": False, "float_format": "%.6g", "lineterminator": "\n"}
    write_atomically(outputs / "comparison.csv", comparison.to_csv(**options))
    for table, cells in comparison.groupby("table", sort=False):
        write_atomically(outputs / "tables" / f"{table}.csv", cells.to_csv(**options))
        write_atomically(outputs / "tables" / f"{table}.tex", _latex(str(table), cells))


def as_texts(cells: pd.DataFrame) -> pd.DataFrame:
    """A table of texts for the report: ours, the paper's, and a verdict that stands out."""
    flags = cells["verdict"].map({DIFFERS: " **differs**", BETTER: " *better*"}).fillna("")
    texts = _formatted(cells, "ours") + " (" + _formatted(cells, "paper") + ")" + flags
    return spread(cells, list(texts)).reset_index()


def _latex(table: str, cells: pd.DataFrame) -> str:
    daggers = cells["verdict"].map({DIFFERS: r"$^\dagger$"}).fillna("")
    ours = spread(cells, list(_formatted(cells, "ours").map(_maths) + daggers))
    paper = spread(cells, list("(" + _formatted(cells, "paper").map(_maths) + ")"))
    title = load_tables()["title"].get(table, table)
    return fill("table.tex", name=table, title=title, ours=ours, paper=paper) + "\n"


def _formatted(cells: pd.DataFrame, side: str) -> "pd.Series[str]":
    return cells.apply(lambda cell: format_value(cell[side], cell["metric"], digits=3), axis=1)


def _maths(number: str) -> str:
    if number == "n/a" or math.isinf(float(number)):
        return number
    return "$" + re.sub(r"e(.+)", lambda power: rf"\times10^{{{int(power[1])}}}", number) + "$"
