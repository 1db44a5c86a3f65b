"""Keep what each job produces in `outputs/runs/<run>/`."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pgdpo_lib.files import write_atomically
from pgdpo_lib.notebook.published import KEY, read_cells
from pgdpo_lib.reproduce.job_definition import Job, Outcome

LOG = "log.txt"

# Written last and removed first: without it, nothing in a run's folder counts.
_RECEIPT = "finished.json"


class Finished(NamedTuple):
    """A run's rows, and its receipt: fingerprint, time, hardware and versions."""

    results: pd.DataFrame
    receipt: dict[str, Any]


class RunStore(NamedTuple):
    """One folder for each run, with its log, executed notebook, results and receipt."""

    folder: Path

    def log(self, job: Job) -> Path:
        return self.folder / job.name / LOG

    def finished(self, job: Job) -> Finished | None:
        """The stored run, if it is whole and comes from the same parameters and code."""
        try:
            receipt = json.loads((self.folder / job.name / _RECEIPT).read_bytes())
            if receipt["fingerprint"] == job.fingerprint:
                return Finished(self._results(job), receipt)
        except (OSError, ValueError, KeyError, TypeError):
            pass  # a damaged run is simply done again
        return None

    def forget(self, job: Job) -> None:
        for name in (_RECEIPT, "results.csv", "run.json", "executed.ipynb", LOG):
            (self.folder / job.name / name).unlink(missing_ok=True)

    def save(self, job: Job, outcome: Outcome, batch: dict[str, Any]) -> str | None:
        """Store an outcome. Returns why it does not count as finished, or None if it does."""
        folder = self.folder / job.name
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in outcome.files.items():
            write_atomically(folder / name, content)
        error = outcome.error
        if error is None:
            try:
                self._results(job)
                run = dict(json.loads(outcome.files["run.json"]))
            except (ValueError, TypeError) as cause:
                error = f"its results are unusable: {cause}"
        if error is not None:
            with self.log(job).open("a", encoding="utf-8") as log:
                log.write(f"\n{job.name} failed: {error}\n")
            return error
        receipt = {"fingerprint": job.fingerprint, "seconds": round(outcome.seconds, 1)}
        receipt |= {"batch": batch} | {name: run.get(name) for name in ("hardware", "versions")}
        write_atomically(folder / _RECEIPT, json.dumps(receipt, indent=2) + "\n")
        return None

    def _results(self, job: Job) -> pd.DataFrame:
        results = read_cells(self.folder / job.name / "results.csv", "value")
        if (repeated := results.duplicated(KEY)).any():
            raise ValueError(f"the cell {results.loc[repeated, KEY].values[0].tolist()} repeats")
        return results
