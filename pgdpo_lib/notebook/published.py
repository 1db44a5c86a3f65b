"""The paper's numbers, for display beside ours. They never feed a computation."""

import math
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pgdpo_lib.files import shipped

KEY = ["table", "case", "method", "metric"]
CLAIM = "claim"
PROSE = "prose"
EVIDENCE = "evidence"  # what the report's explanations quote
ROUNDING_LEVEL = 1e-12
_ZERO_AT_QP = ("kkt_", "init_", "gain", "gap_to_qp")


def read_cells(path: Path, number: str, extra: tuple[str, ...] = ()) -> pd.DataFrame:
    """Read a CSV file with the `KEY` and `extra` columns as text and `number` as floats."""
    columns = [*KEY, number, *extra]
    try:
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)
        if missing := [column for column in columns if column not in cells]:
            raise ValueError(f"it lacks the columns {', '.join(missing)}")
        numbers = [float(text or "nan") for text in cells[number]]
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    return cells[columns].assign(**{number: pd.Series(numbers, dtype=float)})


def load_published(params: Path | None = None) -> pd.DataFrame:
    """The published values, with the columns table, case, method, metric, paper and run."""
    return read_cells((params or shipped("params")) / "published.csv", "paper", ("run",))


def load_tables() -> pd.DataFrame:
    """The `number` and `title` of each of the paper's tables, in its order."""
    return pd.read_csv(shipped("params") / "tables.csv", dtype=str, index_col="table")


def format_value(value: float, metric: str, digits: int = 2) -> str:
    """Counts, shares, ratios and minutes in plain notation; the rest with an exponent."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or metric.endswith("states"):
        return f"{value:.0f}"
    if metric.endswith(("_share", "_snr", "_minutes", "_over_eps")) and abs(value) >= 0.01:
        return f"{value:.2f}"
    return f"{value:.{digits - 1}e}"


def spread(cells: pd.DataFrame, texts: list[str]) -> pd.DataFrame:
    """Lay out one text for each cell: rows case and method, columns metric, in the given order."""
    wide = cells.assign(text=texts).pivot(index=["case", "method"], columns="metric", values="text")
    rows = pd.MultiIndex.from_frame(cells[["case", "method"]]).unique()
    return wide.reindex(index=rows, columns=cells["metric"].unique()).fillna("")


def beside_paper(cells: pd.DataFrame, show_paper: bool, steady: Collection[str]) -> pd.DataFrame:
    """A table's results as text, with cells like `~1.5e-04 (1.9e-04)`: ours, then the paper's.

    `~` marks digits that vary with the processor; the methods in `steady` have none.
    """
    cells = cells.merge(load_published(), on=KEY, how="left")
    has_paper, texts = cells["paper"].notna() & show_paper, []
    for cell, is_beside in zip(cells.itertuples(), has_paper, strict=True):
        # The digits of rounding noise differ between processors, as does whether it is zero.
        is_nothing = abs(cell.value) < ROUNDING_LEVEL
        is_noise = is_nothing and (cell.value != 0 or cell.metric.startswith(("kkt_", "init_")))
        text = f"<{ROUNDING_LEVEL:.0e}" if is_noise else format_value(cell.value, cell.metric)
        is_certain = is_nothing and cell.metric.startswith(_ZERO_AT_QP)
        if not (cell.method in steady or is_certain or cell.metric == "converged_share"):
            text = f"~{text}"
        texts.append(f"{text} ({format_value(cell.paper, cell.metric)})" if is_beside else text)
    return spread(cells, texts).rename_axis(columns="ours (paper)" if has_paper.any() else None)
