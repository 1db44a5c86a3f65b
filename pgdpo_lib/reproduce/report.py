"""What goes into the generated `outputs/README.md`: what reproduces, what does not, and why."""

from typing import Any, NamedTuple

import pandas as pd

from pgdpo_lib.notebook.published import KEY, PROSE, load_tables
from pgdpo_lib.reproduce import agreement
from pgdpo_lib.reproduce.claims import KINDS, Tested
from pgdpo_lib.reproduce.comparison import as_texts
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.reasons import NO_FIGURE, with_figures
from pgdpo_lib.reproduce.templating import fill


class Findings(NamedTuple):
    """The cells, the claims, the tests that belong to no claim, and the runs behind them."""

    comparison: pd.DataFrame
    claims: list[Tested]
    unlisted: pd.DataFrame
    ledger: Ledger
    outdated: list[str]

    @property
    def by_kind(self) -> dict[str, list[Tested]]:
        kinds = {kind: [t for t in self.claims if t.claim.kind == kind] for kind in KINDS}
        return {kind: claims for kind, claims in kinds.items() if claims}

    def reason(self, tested: Tested) -> str:
        return with_figures(tested.claim.reason, self.ledger.rows) if tested.needs_reason else ""

    def headlines(self) -> tuple[str, str]:
        """The outcome for the cells, and for the claims."""
        return agreement.headline(self.comparison), fill("claims.txt", findings=self)

    def warnings(self) -> list[str]:
        """All that keeps the report from being complete and current."""
        cells, claims = self.comparison, self.claims
        failed = list(filter(self.ledger.failed, self.ledger.receipts))
        unquoted = [cell.table for cell in cells.itertuples() if NO_FIGURE in str(cell.reason)]
        unquoted += [tested.claim.section for tested in claims if NO_FIGURE in self.reason(tested)]
        values = {"cells": cells, "claims": claims, "failed": failed, "unquoted": unquoted}
        return fill("warnings.txt", findings=self, **values).splitlines()


def render(findings: Findings, published: pd.DataFrame) -> str:
    """The report as Markdown. It depends on its arguments alone, not on the day or the folder."""
    printed, ledger = load_tables(), findings.ledger
    tables = dict(list(findings.comparison.groupby("table", sort=False)))
    in_order = {name: tables[name] for name in (*printed.index, *tables) if name in tables}
    values: Any = {"tables": in_order, "prose": _prose(published, ledger), "runs": _runs(ledger)}
    values |= {"findings": findings, "printed": printed}
    return fill("report.md", **values, as_texts=as_texts, describe_tests=_describe_tests)


def _describe_tests(tested: Tested) -> str:
    """Each sentence once, with the notebooks and cases that test it."""
    places: dict[str, list[str]] = {}
    for _, row in tested.rows.iterrows():
        place = f"{row['run'][:2]} {row['case']}"
        place = place if row["value"] == 1 else f"**{place} fails**"
        places.setdefault(row["metric"], []).append(place)
    for run, sentence in tested.lacking:
        places.setdefault(sentence, []).append(f"**no result from `{run}`**")
    return "; ".join(f"{test} ({', '.join(where)})" for test, where in places.items()) or "none"


def _prose(published: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The figures of the paper's text, and ours, including those that only one side has."""
    ours = ledger.rows[ledger.rows["table"] == PROSE]
    paper = published[published["table"] == PROSE]
    computed = ours.merge(paper.drop(columns="run"), on=KEY, how="left")
    lacking = paper.merge(ours[[*KEY, "value", "fingerprint"]], on=KEY, how="left")
    cells = pd.concat([computed, lacking[lacking["fingerprint"].isna()]])
    return cells.sort_values("run", kind="stable")


def _runs(ledger: Ledger) -> pd.DataFrame:
    """A row for each finished run: its time, its batch's, and what it ran on."""
    rows = {run: r | r["batch"] for run, r in ledger.receipts.items() if not ledger.failed(run)}
    return pd.DataFrame.from_dict(rows, "index").sort_index()
