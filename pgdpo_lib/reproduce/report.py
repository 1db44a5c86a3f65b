"""The generated `outputs/README.md`: what reproduces, what does not, and why."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pgdpo_lib.notebook.published import KEY, PROSE, TABLE_NUMBERS, TABLE_TITLES, format_value
from pgdpo_lib.reproduce import agreement
from pgdpo_lib.reproduce.claims import FAILS, HOLDS, KINDS, UNTESTED, Tested
from pgdpo_lib.reproduce.comparison import markdown, markdown_beside_paper
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.reasons import NO_FIGURE, with_figures
from pgdpo_lib.reproduce.verdicts import AGREES, BETTER, DIFFERS, INFORMATIVE, NOT_COMPARABLE, RULES

FIGURE = "comparison.png"

_SCOPE = """\
- This is an independent implementation, with none of the authors' code. Many settings come from \
their code release and not from the paper; `params/README.md` gives the source of each.
- The authors' trained networks are not public, and our random draws are our own. A cell that \
depends on a network can agree only in magnitude. Except in Table OA.5.5, it rests on one seed.
- The hPINN is our own design. Its value function has the shape of power utility built in, its \
learning rate is higher than DPO's, and it gets ten times as many updates in the shipped \
`params/`. These bear on its beating DPO. The claims below also give its results on equal updates.
- A cell near the factor of 3 can fall on its other side with another processor.
- Cells are not independent: the tables repeat some numbers, and the QP's gain is DPO's gap. \
Many of the closest are the barrier's gaps, which theory nearly fixes at eps a binding limit."""

_FILES = f"""\
| File | Holds |
| --- | --- |
| `comparison.csv` | every cell of the paper's tables: its value, ours, the verdict, the reason, \
and whether it is informative |
| `{FIGURE}` | the figure above |
| `tables/` | the cells of each table, as CSV and as a LaTeX float that needs no package |
| `all_results.csv` | every row that the runs wrote, in full precision, with each figure that a \
reason quotes |
| `provenance.json` | each run's fingerprint, time, hardware and package versions |
| `runs/` | each run's log and executed notebook (not committed) |

`params/README.md` explains the names of the cases, methods and metrics."""


@dataclass(frozen=True)
class Findings:
    """The cells, the claims, the tests that belong to no claim, and the runs behind them."""

    comparison: pd.DataFrame
    claims: list[Tested]
    unlisted: pd.DataFrame
    ledger: Ledger
    outdated: list[str]

    def reason(self, tested: Tested) -> str:
        """Why a claim fails or has no test. It does not apply to one that awaits a run."""
        applies = tested.outcome == FAILS or not tested.claim.tests
        return with_figures(tested.claim.reason, self.ledger.rows) if applies else ""


def render(findings: Findings, published: pd.DataFrame) -> str:
    """The report as Markdown. It depends on its arguments alone, not on the day or the folder."""
    cells, claims = headlines(findings)
    paragraphs = [
        "# The paper's tables, reproduced",
        "`pgdpo reproduce` writes this page. To change an explanation, edit `params/reasons.yaml` "
        "or `params/claims.yaml` and run `pgdpo reproduce --report-only`.",
        "## Summary",
        cells,
        f"![Our informative cells against the paper's, and the spread of the ratios]({FIGURE})",
        claims,
        *(f"**{warning}**" for warning in warnings(findings)),
        _SCOPE,
        "## Claims",
        *_claims(findings),
        "## Verdict rules",
        INFORMATIVE,
        "Every cell gets a verdict. These rules were fixed before the first run, and the first "
        "that fits decides.",
        "\n".join(f"{number}. {rule}" for number, rule in enumerate(RULES, 1)),
        "## Tables",
        *_verdict_counts(findings.comparison),
        "Below, each cell gives our value, then the paper's in parentheses. Percentages are "
        "decimals.",
        *_tables(findings.comparison),
        "## Diagnostics from the paper's prose",
        "These stand in no table of the paper, so they get no verdict and are not counted above.",
        _prose(published, findings.ledger),
        "## Hardware and time",
        *_provenance(findings.ledger),
        "## Files",
        _FILES,
    ]
    return "\n\n".join(paragraphs) + "\n"


def headlines(findings: Findings) -> tuple[str, str]:
    """The outcome for the cells, and for the claims."""
    counts = []
    for kind, name in KINDS.items():
        if outcomes := [t.outcome for t in findings.claims if t.claim.kind == kind]:
            count = f"{name}, {outcomes.count(HOLDS)} of {len(outcomes)}"
            untested = outcomes.count(UNTESTED)
            counts.append(f"{count} ({untested} {UNTESTED})" if untested else count)
    claims = f"Claims of the paper that hold: {'; '.join(counts)}."
    if not counts:
        values = findings.unlisted["value"]
        claims = (
            f"Of {len(values)} tests of the paper's claims, {(values == 1).sum()} hold. "
            "No `params/claims.yaml` lists the claims themselves."
        )
    return agreement.headline(findings.comparison), claims


def warnings(findings: Findings) -> list[str]:
    """All that keeps the report from being complete and current."""
    cells, ledger, claims = findings.comparison, findings.ledger, findings.claims
    missing = cells[cells["missing"]]
    unexplained = cells[(cells["verdict"] == DIFFERS) & (cells["reason"] == "")]
    lacking = [run for tested in claims for run, _ in tested.lacking]
    unlisted = list(findings.unlisted["run"]) if claims else []

    def sections_unexplained(chosen: Iterable[Tested]) -> list[str]:
        return [tested.claim.section for tested in chosen if not tested.claim.reason]

    names_after = {
        "Failed, so their numbers are left out": [r for r in ledger.receipts if ledger.failed(r)],
        f"Cells with no result: {len(missing)}, from": list(missing["run"]),
        "Out of date, as parameters or code have changed since they ran": findings.outdated,
        f"Cells that differ with no reason given: {len(unexplained)}, in": list(
            unexplained["table"]
        ),
        f"Listed tests with no result: {len(lacking)}, from": lacking,
        f"Tests of no listed claim: {len(unlisted)}, from": unlisted,
        "Claims with no test, and no reason why, in": sections_unexplained(
            tested for tested in claims if not tested.claim.tests
        ),
        "Claims that fail, with no reason why, in": sections_unexplained(
            tested for tested in claims if tested.outcome == FAILS
        ),
        "Reasons that quote a figure which no run has recorded, in": [
            *(row.table for row in cells.itertuples() if NO_FIGURE in str(row.reason)),
            *(tested.claim.section for tested in claims if NO_FIGURE in findings.reason(tested)),
        ],
    }
    return [f"{text}: {_listed(names)}." for text, names in names_after.items() if names]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in sorted(set(names)))


def _claims(findings: Findings) -> Iterable[str]:
    if findings.claims:
        yield (
            "A claim counts once, however many tests it has, and holds only if all of them do. "
            "Those that are true by construction check our code, and are no evidence for the "
            "method. `params/README.md` gives the bar that each of the paper's words is held to."
        )
        yield "### Do not hold, or have no test"
        yield (
            "\n".join(
                f"- **{tested.claim.text}** ({tested.claim.section}; {tested.outcome}) "
                + (findings.reason(tested) or "No reason given.")
                for tested in findings.claims
                if tested.outcome == FAILS or not tested.claim.tests
            )
            or "None."
        )
    for kind, name in KINDS.items():
        rows = [
            [t.claim.text, t.claim.section, _tests(t), _stressed(t.outcome)]
            for t in findings.claims
            if t.claim.kind == kind
        ]
        if rows:
            yield f"### {name.capitalize()}"
            yield markdown(["claim", "where", "tests, by notebook and case", "outcome"], rows)
    if not findings.unlisted.empty:
        yield "### Tests of no listed claim"
        rows = [
            [
                *row[["metric", "case", "method", "run"]],
                _stressed(HOLDS if row["value"] == 1 else FAILS),
            ]
            for _, row in findings.unlisted.sort_values("value", kind="stable").iterrows()
        ]
        yield markdown(["test", "case", "method", "run", "outcome"], rows)


def _stressed(outcome: str) -> str:
    return outcome if outcome == HOLDS else f"**{outcome}**"


def _tests(tested: Tested) -> str:
    """Each sentence once, with the notebooks and cases that test it."""
    places: dict[str, list[str]] = {}
    for _, row in tested.rows.iterrows():
        place = f"{row['run'][:2]} {row['case']}"
        places.setdefault(row["metric"], []).append(
            place if row["value"] == 1 else f"**{place} fails**"
        )
    for run, sentence in tested.lacking:
        places.setdefault(sentence, []).append(f"**no result from `{run}`**")
    return "; ".join(f"{test} ({', '.join(where)})" for test, where in places.items()) or "none"


def _verdict_counts(comparison: pd.DataFrame) -> Iterable[str]:
    def counts(cells: pd.DataFrame) -> list[str]:
        verdicts = cells.loc[cells["informative"], "verdict"]
        numbers = [(verdicts == verdict).sum() for verdict in (AGREES, BETTER, DIFFERS)]
        return [str(number) for number in (len(cells), len(verdicts), *numbers)]

    rows = [
        [TABLE_NUMBERS.get(table, ""), f"[`{table}`](#{table})", *counts(cells)]
        for table, cells in _in_printed_order(comparison)
    ]
    header = ["Table", "name", "cells", "informative", AGREES, BETTER, DIFFERS]
    yield markdown(header, [*rows, ["all", "", *counts(comparison)]])
    others = comparison.loc[~comparison["informative"], "verdict"]
    yield (
        f"The verdicts above are those of the informative cells. Of the other {len(others)}, "
        f"{(others == NOT_COMPARABLE).sum()} are timings and {(others == DIFFERS).sum()} differ."
    )


def _in_printed_order(comparison: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    tables = {str(table): cells for table, cells in comparison.groupby("table", sort=False)}
    return [(name, tables[name]) for name in {**TABLE_NUMBERS, **tables} if name in tables]


def _tables(comparison: pd.DataFrame) -> Iterable[str]:
    for table, cells in _in_printed_order(comparison):
        number = f"The paper's Table {TABLE_NUMBERS[table]}. " if table in TABLE_NUMBERS else ""
        yield f"### {table}"
        yield f"{number}{TABLE_TITLES.get(table, table)} (from {_listed(cells['run'])})."
        yield markdown_beside_paper(cells)
        differing = cells[cells["verdict"] == DIFFERS]
        for reason, explained in differing.groupby("reason", sort=False):
            names = "; ".join(
                f"{case}, {method}: " + ", ".join(f"`{metric}`" for metric in row["metric"])
                for (case, method), row in explained.groupby(["case", "method"], sort=False)
            )
            yield f"- {reason or '**No reason given.**'} ({names})"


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
