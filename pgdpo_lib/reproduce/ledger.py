"""The committed record of every run's rows and receipt, from which the report is written.

The run folders are not committed. This record lets a fresh clone redo one table, or edit a
reason, and keep the rest.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pgdpo_lib.files import write_atomically
from pgdpo_lib.notebook.published import CLAIM, EVIDENCE, KEY, PROSE, read_cells
from pgdpo_lib.reproduce.finished_runs import Finished

_ROWS = "all_results.csv"
_RECEIPTS = "provenance.json"
_ORIGIN = ("run", "fingerprint")


@dataclass
class Ledger:
    """Rows, each with the run and fingerprint that gave it, and each run's latest receipt."""

    rows: pd.DataFrame
    receipts: dict[str, dict[str, Any]]

    @classmethod
    def load(cls, outputs: Path) -> "Ledger":
        if not (outputs / _ROWS).exists():
            rows = pd.DataFrame(columns=[*KEY, "value", *_ORIGIN], dtype=str)
            return cls(rows.astype({"value": float}), {})
        try:
            receipts = json.loads((outputs / _RECEIPTS).read_bytes())
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot read {outputs / _RECEIPTS}: {error}") from error
        return cls(read_cells(outputs / _ROWS, "value", _ORIGIN), receipts)

    def save(self, outputs: Path) -> None:
        receipts = json.dumps(self.receipts, indent=2, sort_keys=True)
        write_atomically(outputs / _RECEIPTS, receipts + "\n")
        write_atomically(outputs / _ROWS, self.rows.to_csv(index=False, lineterminator="\n"))

    def record(self, run: str, finished: Finished | None, tables: Collection[str] = ()) -> None:
        """Replace a run's rows, or drop them if it failed (`finished` is None).

        If `tables` are named, the run's rows in other tables stay as they are.
        """

        def in_scope(rows: pd.DataFrame) -> "pd.Series[bool]":
            return rows["table"].isin([*tables, CLAIM, EVIDENCE, PROSE]) | (not tables)

        parts = [self.rows[~((self.rows["run"] == run) & in_scope(self.rows))]]
        self.receipts[run] = {"failed": True}
        if finished is not None:
            fresh = finished.results[in_scope(finished.results)]
            parts.append(fresh.assign(run=run, fingerprint=finished.receipt["fingerprint"]))
            self.receipts[run] = finished.receipt
        self.rows = pd.concat(parts).sort_values(["run", "table"], kind="stable", ignore_index=True)

    def failed(self, run: str) -> bool:
        return bool(self.receipts.get(run, {}).get("failed"))

    def outdated(self, fingerprints: Mapping[str, str]) -> list[str]:
        """The runs with rows that today's parameters and code did not produce."""
        current = self.rows["run"].map(dict(fingerprints))
        return sorted(set(self.rows.loc[self.rows["fingerprint"] != current, "run"]))
