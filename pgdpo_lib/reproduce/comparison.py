"""Set our cells beside the paper's, and write them as CSV, LaTeX and Markdown."""

import math
import re
from pathlib import Path

import pandas as pd

from pgdpo_lib.files import write_atomically
from pgdpo_lib.notebook.published import KEY, PROSE, TABLE_TITLES, format_value, spread
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.reasons import Reason, with_figures
from pgdpo_lib.reproduce.verdicts import BETTER, DIFFERS, is_informative, verdict

_COLUMNS = [*KEY, "paper", "ours", "verdict", "reason", "informative"]
_LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def compare(published: pd.DataFrame, ledger: Ledger, reasons: list[Reason]) -> pd.DataFrame:
    """One row for each cell of the paper's tables; `missing` marks those with no result."""
    cells = published[published["table"] != PROSE].merge(
        ledger.rows.rename(columns={"value": "ours"}), on=[*KEY, "run"], how="left"
    )
    cells["missing"] = cells["fingerprint"].isna()
    verdicts, explanations = [], []
    for _, row in cells.iterrows():
        verdicts.append(verdict(row["method"], row["metric"], row["paper"], row["ours"]))
        if row["missing"]:
            what = "failed" if ledger.failed(row["run"]) else "has not produced it"
            explanations.append(f"No result: the run {row['run']} {what}.")
        else:
            cell = {column: row[column] for column in KEY}
            texts = (reason.text for reason in reasons if reason.covers(cell))
            text = next(texts, "") if verdicts[-1] == DIFFERS else ""
            explanations.append(with_figures(text, ledger.rows))
    informative = list(map(is_informative, cells["metric"], cells["paper"]))
    return cells.assign(verdict=verdicts, reason=explanations, informative=informative)


def write_tables(comparison: pd.DataFrame, outputs: Path) -> None:
    """Write `comparison.csv`, and a CSV and a LaTeX file for each table."""
    options = {"columns": _COLUMNS, "index": False, "float_format": "%.6g", "lineterminator": "\n"}
    write_atomically(outputs / "comparison.csv", comparison.to_csv(**options))
    for table, cells in comparison.groupby("table", sort=False):
        write_atomically(outputs / "tables" / f"{table}.csv", cells.to_csv(**options))
        write_atomically(outputs / "tables" / f"{table}.tex", _latex(str(table), cells))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(text.split()).replace("|", r"\|") for text in line) + " |"
        for line in lines
    )


def markdown_beside_paper(cells: pd.DataFrame) -> str:
    marks = {DIFFERS: " **differs**", BETTER: " *better*"}
    texts = [
        f"{ours} ({paper}){marks.get(judged, '')}"
        for (ours, paper), judged in zip(_formatted(cells), cells["verdict"], strict=True)
    ]
    wide = spread(cells, texts).reset_index()
    return markdown(list(wide.columns), wide.values.tolist())


def _formatted(cells: pd.DataFrame) -> list[tuple[str, str]]:
    return [
        (format_value(ours, metric, digits=3), format_value(paper, metric, digits=3))
        for ours, paper, metric in zip(cells["ours"], cells["paper"], cells["metric"], strict=True)
    ]


def _latex(table: str, cells: pd.DataFrame) -> str:
    """A float to `\\input`. It needs no package, and the paper's value stands below ours."""
    pairs = _formatted(cells)
    marks = [r"$^\dagger$" if judged == DIFFERS else "" for judged in cells["verdict"]]
    ours = spread(cells, [_math(o) + mark for (o, _), mark in zip(pairs, marks, strict=True)])
    paper = spread(cells, [f"({_math(p)})" for _, p in pairs])
    rows = [[_escape(name) for name in ("case", "method", *ours.columns)]]
    for labels, upper, lower in zip(ours.index, ours.values, paper.values, strict=True):
        rows += [[*map(_escape, labels), *upper], ["", "", *lower]]
    header, *body = [" & ".join(row) + r" \\" for row in rows]
    title = _escape(TABLE_TITLES.get(table, table))
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{title} (the paper's values in parentheses; $\dagger$: ours differs)}}",
        rf"\label{{tab:reproduced_{table}}}",
        r"\makebox[\linewidth]{%",  # keeps a wide table centred on a narrow page
        rf"\begin{{tabular}}{{ll{'r' * len(ours.columns)}}}",
        *(r"\hline", header, r"\hline", *body, r"\hline"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def _math(number: str) -> str:
    if number == "n/a" or math.isinf(float(number)):
        return number
    return "$" + re.sub(r"e(.+)", lambda power: rf"\times10^{{{int(power[1])}}}", number) + "$"
