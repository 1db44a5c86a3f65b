"""One execution of a notebook: its parameters, the results that it records, and its files."""

import hashlib
import json
import math
import os
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pgdpo_lib.checks import listing
from pgdpo_lib.files import project_root, write_atomically
from pgdpo_lib.notebook.parameters import resolve_parameters
from pgdpo_lib.notebook.plot_style import use_style
from pgdpo_lib.notebook.published import CLAIM, KEY, beside_paper

_PACKAGES = ("pgdpo", "torch", "numpy", "scipy", "pandas", "daqp", "cvxpy", "papermill")


class Run:
    """One execution of a notebook. Make it right after the parameters cell.

    It stops on a parameter that is unknown or not as declared, puts the checked values back, and
    sets the plot style. Files go to `folder`, below the parameter `output_dir`, named after the
    notebook, its parameters, and the content of any file that they name.

    Args:
        notebook: its name, such as "05_cap".
        namespace: its `globals()`.
    """

    def __init__(self, notebook: str, namespace: dict[str, Any]) -> None:
        self.notebook, self.parameters = notebook, resolve_parameters(namespace)
        namespace.update(self.parameters)
        chosen = self.parameters.get("output_dir")
        settings = {name: value for name, value in self.parameters.items() if name != "output_dir"}
        self._files = {name: sha for name, value in settings.items() if (sha := _content(value))}
        settings |= {f"{name} holds": content for name, content in self._files.items()}
        digest = hashlib.sha256(repr(sorted(settings.items())).encode()).hexdigest()[:8]
        self._shown = Path(chosen or "outputs/runs") / f"{notebook}-{digest}"
        self.folder = self._shown.expanduser().resolve() if chosen else project_root() / self._shown
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"parameter 'output_dir' cannot be written to: {error}") from None
        self._values: dict[tuple[str, str, str, str], float] = {}
        use_style()

    def uses(self, **values: Any) -> bool:
        """Whether each of these parameters has this value."""
        return all(self.parameters[name] == value for name, value in values.items())

    def record(self, table: str, case: str, method: str, **metrics: Any) -> None:
        """Keep some cells of a table. Running a cell again replaces them."""
        for metric, value in metrics.items():
            if not math.isfinite(value):
                raise ValueError(f"{metric} of {method} in {table}, {case} is {value}")
            self._values[table, case, method, metric] = float(value)

    def claim(self, case: str, method: str, sentence: str, holds: Any) -> None:
        """Keep and print the outcome of testing one of the paper's qualitative claims."""
        self.record(CLAIM, case, method, **{sentence: bool(holds)})
        print(f"{'Holds' if holds else 'DOES NOT HOLD'} ({case}): {sentence}")

    @property
    def results(self) -> pd.DataFrame:
        """All that has been recorded: table, case, method, metric, value."""
        rows = [(*key, value) for key, value in self._values.items()]
        return pd.DataFrame(rows, columns=[*KEY, "value"])

    def show(
        self, table: str, *, paper: bool = False, steady: tuple[str, ...] = ()
    ) -> pd.DataFrame:
        """A recorded table as text, with the paper's values if `paper`.

        `~` marks digits that vary with the processor, as those from training and timing do.
        The methods in `steady` have none.
        """
        results = self.results
        if table not in (tables := results["table"].unique()):
            raise ValueError(f"no rows of table {table!r} are recorded, only of: {listing(tables)}")
        return beside_paper(results[results["table"] == table], paper, steady)

    def save_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file into the run's folder. A spreadsheet reads its labels as text."""
        safe = table.rename(index=_as_text, columns=_as_text)
        safe = safe.rename_axis(index=_as_text, columns=_as_text)
        write_atomically(self.folder / name, safe.to_csv().encode("utf-8-sig"))

    def finish(self) -> None:
        """Write `results.csv`, and `run.json` with the parameters, versions and hardware."""
        record = {
            "format": 1,
            "notebook": self.notebook,
            "parameters": self.parameters,
            "files_sha256": self._files,
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
            "hardware": hardware(),
        }
        write_atomically(self.folder / "run.json", json.dumps(record, indent=2, default=str) + "\n")
        results = self.results.map(_as_text)
        write_atomically(self.folder / "results.csv", results.to_csv(index=False))
        print(f"Results are in {self._shown.as_posix()}")


def hardware() -> str:
    """The processor, and how much of it this process uses."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        facts = Path("/proc/cpuinfo").read_text()
        name = facts.split("model name")[1].splitlines()[0].strip("\t :")
    return f"{name}, {torch.get_num_threads()} of {os.cpu_count()} cores"


def _content(value: Any) -> str:
    """The hash of the file that a parameter names, or nothing."""
    if isinstance(value, str) and os.path.isfile(path := os.path.expanduser(value)):
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _as_text(label: Any) -> Any:
    is_formula = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_formula else label
