"""The generated `outputs/README.md`: what reproduces, what does not, and why."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pgdpo_lib.notebook.published import CLAIM, KEY, PROSE, TABLE_TITLES, format_value
from pgdpo_lib.reproduce.comparison import markdown, markdown_beside_paper
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.verdicts import DIFFERS, NOT_COMPARABLE, RULES, VERDICTS

_FILES = """\
| File | Holds |
| --- | --- |
| `comparison.csv` | every cell of the paper's tables: its value, ours, the verdict, the reason |
| `tables/` | the same for each table, as CSV and as a LaTeX float that needs no package |
| `all_results.csv` | every row that the runs wrote, in full precision |
| `provenance.json` | each run's fingerprint, time, hardware and package versions |
| `runs/` | each run's log and executed notebook (not committed) |

`params/README.md` explains the names of the cases, methods and metrics."""


def render(
    comparison: pd.DataFrame, published: pd.DataFrame, ledger: Ledger, outdated: list[str]
) -> str:
    """The report as Markdown. It depends on its arguments alone, not on the day or the folder."""
    claims = ledger.rows[ledger.rows["table"] == CLAIM]
    paragraphs = [
        "# The paper's tables, reproduced",
        "`pgdpo reproduce` writes this page. To change an explanation, edit "
        "`params/reasons.yaml` and run `pgdpo reproduce --report-only`.",
        "## Summary",
        headline(comparison),
        *(f"**{warning}**" for warning in warnings(comparison, ledger, outdated)),
        f"Of {len(claims)} tests of the paper's qualitative claims, "
        f"{(claims['value'] == 1).sum()} hold ([claims](#claims)).",
        _verdict_counts(comparison),
        "## Verdict rules",
        "The rules were fixed before the first run. The first that fits decides.",
        "\n".join(f"{number}. {rule}" for number, rule in enumerate(RULES, 1)),
        "## Tables",
        "Each cell gives our value, then the paper's in parentheses. Percentages are decimals.",
        *_tables(comparison),
        "## Claims",
        *_claims(claims),
        "## Diagnostics from the paper's prose",
        "These stand in no table of the paper, so they get no verdict and are not counted above.",
        _prose(published, ledger),
        "## Hardware and time",
        *_provenance(ledger),
        "## Files",
        _FILES,
    ]
    return "\n\n".join(paragraphs) + "\n"


def headline(comparison: pd.DataFrame) -> str:
    comparable = comparison[comparison["verdict"] != NOT_COMPARABLE]
    good = int((comparable["verdict"] != DIFFERS).sum())
    return (
        f"{good} of {len(comparable)} comparable cells ({good / max(len(comparable), 1):.1%}) "
        "agree with the paper, are better, or are at rounding level in both. "
        f"The {comparison['table'].nunique()} tables have {len(comparison)} cells in all."
    )


def warnings(comparison: pd.DataFrame, ledger: Ledger, outdated: list[str]) -> list[str]:
    """All that keeps the report from being complete and current."""
    missing = comparison[comparison["missing"]]
    unexplained = comparison[(comparison["verdict"] == DIFFERS) & (comparison["reason"] == "")]
    names_after = {
        "Failed, so their numbers are left out": [r for r in ledger.receipts if ledger.failed(r)],
        f"Cells with no result: {len(missing)}, from": list(missing["run"]),
        "Out of date, as parameters or code have changed since they ran": outdated,
        f"Cells that differ with no reason given: {len(unexplained)}, in": list(
            unexplained["table"]
        ),
    }
    return [f"{text}: {_listed(names)}." for text, names in names_after.items() if names]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in sorted(set(names)))


def _verdict_counts(comparison: pd.DataFrame) -> str:
    def counts(cells: pd.DataFrame) -> list[str]:
        return [str((cells["verdict"] == verdict).sum()) for verdict in VERDICTS]

    rows = [
        [f"[`{table}`](#{table})", *counts(cells)]
        for table, cells in comparison.groupby("table", sort=False)
    ]
    return markdown(["table", *VERDICTS], [*rows, ["all", *counts(comparison)]])


def _tables(comparison: pd.DataFrame) -> Iterable[str]:
    for table, cells in comparison.groupby("table", sort=False):
        yield f"### {table}"
        yield f"{TABLE_TITLES.get(str(table), table)} (from {_listed(cells['run'])})."
        yield markdown_beside_paper(cells)
        differing = cells[cells["verdict"] == DIFFERS]
        for reason, explained in differing.groupby("reason", sort=False):
            names = "; ".join(
                f"{case}, {method}: " + ", ".join(f"`{metric}`" for metric in row["metric"])
                for (case, method), row in explained.groupby(["case", "method"], sort=False)
            )
            yield f"- {reason or '**No reason given.**'} ({names})"


def _claims(claims: pd.DataFrame) -> Iterable[str]:
    holds = claims["value"] == 1
    for title, rows in (("Do not hold", claims[~holds]), ("Hold", claims[holds])):
        yield f"### {title}"
        lines = rows[["metric", "case", "method", "run"]].values.tolist()
        yield markdown(["claim", "case", "method", "run"], lines) if lines else "None."


def _prose(published: pd.DataFrame, ledger: Ledger) -> str:
    ours = ledger.rows[ledger.rows["table"] == PROSE]
    paper = published[published["table"] == PROSE]
    computed = ours.merge(paper.drop(columns="run"), on=KEY, how="left")
    lacking = paper.merge(ours[[*KEY, "value", "fingerprint"]], on=KEY, how="left")
    cells = pd.concat([computed, lacking[lacking["fingerprint"].isna()]])
    rows = [
        [
            *row[["run", "case", "method", "metric"]],
            *(format_value(row[side], row["metric"], digits=3) for side in ("value", "paper")),
        ]
        for _, row in cells.sort_values("run", kind="stable").iterrows()
    ]
    return markdown(["run", "case", "method", "metric", "ours", "paper"], rows)


def _provenance(ledger: Ledger) -> Iterable[str]:
    receipts = {run: r for run, r in sorted(ledger.receipts.items()) if not ledger.failed(run)}
    if not receipts:
        yield "No run has finished."
        return
    total = sum(receipt["seconds"] for receipt in receipts.values()) / 60
    text = f"The {len(receipts)} finished runs add up to {total:.1f} minutes, on one thread each."
    batches = [receipt["batch"] for receipt in receipts.values()]
    if len({batch["started"] for batch in batches}) == 1:
        wall = max(batch["elapsed_seconds"] for batch in batches) / 60
        text += f" One command ran them all, {batches[0]['where']}, in {wall:.1f} minutes."
    yield text + " A run's time includes training unless its checkpoint was already cached."
    yield markdown(
        ["run", "seconds"],
        [[run, f"{receipt['seconds']:.0f}"] for run, receipt in receipts.items()],
    )
    for topic in ("hardware", "versions"):
        runs_with: dict[str, list[str]] = {}
        for run, receipt in receipts.items():
            runs_with.setdefault(_describe(receipt[topic]), []).append(run)
        for description, runs in runs_with.items():
            which = f" of {_listed(runs)}" if len(runs_with) > 1 else ""
            yield f"{topic.capitalize()}{which}: {description}."


def _describe(facts: Any) -> str:
    if isinstance(facts, dict):
        return ", ".join(f"{name} {value}" for name, value in sorted(facts.items()))
    return str(facts or "not recorded")
