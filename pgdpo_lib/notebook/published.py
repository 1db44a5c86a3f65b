"""The paper's numbers, for display beside ours. They never feed a computation."""

import math
from pathlib import Path

import pandas as pd

from pgdpo_lib.files import shipped

KEY = ["table", "case", "method", "metric"]
CLAIM = "claim"
PROSE = "prose"
ROUNDING_LEVEL = 1e-12

TABLE_TITLES = {
    "consumption_cap_qp": "Recovery under a consumption cap",
    "adjoint_level_validation": "Accuracy of the adjoints without short sales",
    "z_estimator_ablation": "Estimators of the Brownian coefficient",
    "jun_liu_mixed_adjoint_validation": "Adjoints against the Riccati solution",
    "noshort_ablation": "Recovery without short sales",
    "training_budget_multiseed": "Training budgets and seeds",
    "liu_ko_factor_bpgdpo": "Recovery with predictable returns",
    "initialization_diagnostic": "Does the decoder's starting point matter?",
    "barrier_final_audit": "The barrier decoder on each split of states",
    "switching_region_audit": "The barrier decoder near the cap's switching surface",
    "barrier_eps_audit": "The barrier decoder as its parameter shrinks",
    "hpin_external": "Comparison with an hPINN baseline",
    "timing_profile": "Where the time goes",
}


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


def beside_paper(results: pd.DataFrame, table: str, show_paper: bool = True) -> pd.DataFrame:
    """One table of `results` as text, with cells like `1.5e-04 (1.9e-04)`: ours, then the paper's.

    `results` has the columns table, case, method, metric and value. A cell that the paper lacks
    shows our value alone. Pass `show_paper=False` when the parameters are not the paper's.
    """
    if missing := [column for column in [*KEY, "value"] if column not in results]:
        raise ValueError(f"results lacks the columns {', '.join(missing)}")
    cells = results.loc[results["table"] == table, [*KEY, "value"]]
    if cells.empty:
        present = ", ".join(results["table"].unique()) or "none"
        raise ValueError(f"results has no rows of table {table!r}; its tables are: {present}")
    if (repeated := cells.duplicated(KEY)).any():
        raise ValueError(f"results repeats the cell {cells.loc[repeated, KEY].values[0].tolist()}")

    cells = cells.merge(load_published(), on=KEY, how="left")
    texts = []
    for metric, value, paper in zip(cells["metric"], cells["value"], cells["paper"], strict=True):
        text = _format_portably(value, metric)
        if show_paper and not math.isnan(paper):
            text += f" ({format_value(paper, metric)})"
        texts.append(text)
    is_beside = show_paper and cells["paper"].notna().any()
    return spread(cells, texts).rename_axis(columns="ours (paper)" if is_beside else None)


def _format_portably(value: float, metric: str) -> str:
    """Hide the digits of rounding noise, which differ from one processor to the next."""
    zero_by_luck = metric.startswith(("kkt_", "init_"))
    if abs(value) < ROUNDING_LEVEL and (value != 0 or zero_by_luck):
        return f"<{ROUNDING_LEVEL:.0e}"
    return format_value(value, metric)
